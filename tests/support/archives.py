"""The back ends that the tests of the archive and the node run over.

A test reaches the store and the index only through their interfaces and through `Backend`, so a new
back end needs just an entry in BACKENDS.
"""

import os
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import psycopg
import pytest

from dicom_io.node.settings import load_settings
from dicom_io.storage.walk import BOOKKEEPING

from .instances import file_bytes, files_under
from .postgres import new_database
from .s3 import new_bucket
from .servers import wait_for as wait_for


@dataclass(frozen=True)
class Backend:
    where: dict  # the settings that name it
    scratch: Path
    lose_index: Callable[[], None]

    @property
    def flags(self):
        return [text for name, value in self.where.items() for text in (f"--{name}", value)]

    def settings(self, **changes):
        return load_settings(
            None, {"port": 0, "method": "fast", "jobs": 1, "min_free_mb": 0} | self.where | changes
        )

    def open(self, reindexing=False, **changes):
        return self.settings(**changes).open_archive(create=True, reindexing=reindexing)

    def but(self, **changes):
        where = self.where | {name: str(value) for name, value in changes.items()}
        return replace(self, where=where, scratch=changes.get("scratch", self.scratch))

    def temporary_files(self):
        return files_under(self.scratch)


def execute(backend, statement):
    """In a shared archive's database."""
    with psycopg.connect(backend.where["database"], autocommit=True) as connection:
        return connection.execute(statement)


def let_time_pass(backend, seconds):
    execute(backend, f"UPDATE backlog SET leased_until = leased_until - {seconds}")
    execute(backend, f"UPDATE notes SET due = due - {seconds}")


@contextmanager
def embedded(folder):
    books = folder / "storage" / BOOKKEEPING

    def lose_index():
        for path in books.glob("index.*"):
            path.unlink()

    yield Backend({"storage": str(books.parent)}, books / "scratch", lose_index)


@contextmanager
def shared(folder):
    with new_bucket() as bucket, new_database() as database:
        where = {"storage": bucket.url, "database": database.url, "scratch": str(folder / "scratch")}
        yield Backend(where, folder / "scratch", database.empty)


BACKENDS = {"embedded": embedded, "shared": shared}


def fixtures_over(*names):
    """`backend` and `module_backend`. MEDCODEC_BACKENDS, a list with commas, overrides the names."""
    names = os.environ.get("MEDCODEC_BACKENDS", ",".join(names)).split(",")

    @pytest.fixture(params=names)
    def backend(request, tmp_path):
        with BACKENDS[request.param](tmp_path) as made:
            yield made

    @pytest.fixture(params=names, scope="module")
    def module_backend(request, tmp_path_factory):
        with BACKENDS[request.param](tmp_path_factory.mktemp("backend")) as made:
            yield made

    return backend, module_backend


backend, module_backend = fixtures_over("embedded")


@pytest.fixture
def archive(backend):
    with backend.open() as opened:
        yield opened


def add(archive, content, caller=None):
    """Store a data set, or a file's bytes."""
    upload = archive.upload()
    upload.write(content if isinstance(content, bytes) else file_bytes(content))
    return archive.commit(upload, caller=caller)[0]


def compress_backlog(archive, method="fast"):
    """As the workers do it, without the cost of starting one."""
    jobs = archive.index.claim("test", 10_000, 60)
    archive.index.finish([archive.objects.compress(job.key, method) for job in jobs])


def original_bytes(archive, instance):
    with archive.original(instance) as path:
        return path.read_bytes()


def object_bytes(archive, key):
    with archive.scratch.file() as path:
        archive.objects.store.get(key, path)
        return path.read_bytes()


def overwrite(archive, key, data):
    with archive.scratch.file() as path:
        path.write_bytes(data)
        archive.objects.store.put(key, path)


def damage(archive, key):
    """Flip one bit among the pixels."""
    data = bytearray(object_bytes(archive, key))
    data[-len(data) // 3] ^= 0x10
    overwrite(archive, key, data)


@pytest.fixture(autouse=True)
def own_logging(monkeypatch):
    """A command that runs in this process must not change how later tests log and warn."""
    monkeypatch.setattr("dicom_io.node.logs.start_logging", lambda *_: None)
