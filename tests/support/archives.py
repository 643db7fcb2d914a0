"""The back ends that every test of the archive and the node runs over.

A test reaches the store and the index only through their interfaces and through `Backend`, so a new
back end needs just an entry in BACKENDS.
"""

from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from dicom_io.batch.walk import BOOKKEEPING
from dicom_io.node.config import load_settings
from dicom_io.node.running import archive_of

from .instances import file_bytes, files_under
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

    def open(self, **changes):
        return archive_of(self.settings(**changes), create=True)

    def temporary_files(self):
        return files_under(self.scratch)


@contextmanager
def embedded(folder):
    books = folder / "storage" / BOOKKEEPING

    def lose_index():
        for path in books.glob("index.*"):
            path.unlink()

    yield Backend({"storage": str(books.parent)}, books / "scratch", lose_index)


BACKENDS = {"embedded": embedded}


@pytest.fixture(params=BACKENDS)
def backend(request, tmp_path):
    with BACKENDS[request.param](tmp_path) as made:
        yield made


@pytest.fixture(params=BACKENDS, scope="module")
def module_backend(request, tmp_path_factory):
    with BACKENDS[request.param](tmp_path_factory.mktemp("backend")) as made:
        yield made


@pytest.fixture
def archive(backend):
    with backend.open() as opened:
        yield opened


def add(archive, content):
    """Store a data set, or a file's bytes."""
    upload = archive.upload()
    upload.write(content if isinstance(content, bytes) else file_bytes(content))
    return archive.commit(upload)[0]


def compress_backlog(archive, method="fast"):
    """As the workers do it, without the cost of starting one."""
    jobs = archive.index.claim("test", 10_000, 60)
    archive.index.finish([archive.objects.compress(job.key, method) for job in jobs])


def original_bytes(archive, instance):
    with archive.original(instance) as path:
        return path.read_bytes()


def object_bytes(archive, key):
    with archive.scratch.file() as path:
        archive.store.get(key, path)
        return path.read_bytes()


def overwrite(archive, key, data):
    with archive.scratch.file() as path:
        path.write_bytes(data)
        archive.store.put(key, path)


def damage(archive, key):
    """Flip one bit among the pixels."""
    data = bytearray(object_bytes(archive, key))
    data[-len(data) // 3] ^= 0x10
    overwrite(archive, key, data)


@pytest.fixture(autouse=True)
def own_logging(monkeypatch):
    """A command that runs in this process must not change how later tests log and warn."""
    monkeypatch.setattr("dicom_io.node.logs.start_logging", lambda *_: None)
