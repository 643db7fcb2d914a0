"""The archive in one folder: objects as files, and an index in SQLite."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

from ..batch.walk import BOOKKEEPING
from .archive import Archive
from .errors import UnavailableError
from .folder import FolderStore, sync
from .scratch import in_use, own_scratch
from .sql.database import CorruptIndexError, Database
from .sql.index import SqlIndex
from .upload import Limits

OBJECTS = "objects"

log = logging.getLogger(__name__)


@contextmanager
def open_archive(
    folder: Path, limits: Limits | None = None, *, create: bool = False, reindexing: bool = False
) -> Iterator[Archive]:
    """For `reindexing`, the index may be missing or damaged."""
    folder = folder.absolute()
    objects, books = folder / OBJECTS, folder / BOOKKEEPING
    if not (create or objects.is_dir()):
        raise UnavailableError(
            f"{folder} is not an archive: give the folder that `serve --storage` was given"
        )
    _make_folders(objects, books)
    if books.stat().st_dev != objects.stat().st_dev:
        raise UnavailableError(f"{objects} must be on the same file system as {books}")
    store = FolderStore(objects)
    database = _sound_database(books) if reindexing else Database(books / "index.sqlite")
    with closing(SqlIndex(database)) as index, own_scratch(books / "scratch") as scratch:
        archive = Archive(store, index, scratch, limits or Limits())
        if not reindexing and index.is_empty() and _has_strays(archive):
            raise UnavailableError(f"{folder} holds objects but no index; run `medcodec archive reindex`")
        archive.recover()
        yield archive


def _has_strays(archive: Archive) -> bool:
    """Whether there are objects besides the first arrivals, which may be just short of the index."""
    keys = list(islice(archive.store.keys(), 10_000))
    return not archive.scratch.unfinished_anywhere().issuperset(keys) and archive.index.is_empty()


def _make_folders(*folders: Path) -> None:
    for folder in folders:
        if not folder.is_dir():
            missing = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(mode=0o750, parents=True, exist_ok=True)
            for path in missing:
                sync(path.parent)


def _sound_database(books: Path) -> Database:
    path = books / "index.sqlite"
    try:
        with closing(Database(path)) as database:
            database.check()
    except CorruptIndexError:
        if in_use(books / "scratch"):
            raise UnavailableError(f"{path} is damaged and in use; stop the node, then reindex") from None
        for suffix in ("-wal", "-shm"):
            path.with_name(path.name + suffix).unlink(missing_ok=True)
        path.replace(aside := path.with_suffix(".damaged"))
        log.warning("the index was damaged, and is now %s", aside)
    return Database(path)
