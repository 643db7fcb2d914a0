"""Connections, transactions and migrations: all that depends on the kind of database."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from ..errors import UnavailableError
from .schema import REVISION

BUSY_SECONDS = 60


class CorruptIndexError(UnavailableError):
    """The file is not a sound database."""


class Database:
    """A SQLite file, brought to the latest schema when it is opened."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.engine = sa.create_engine(
            sa.URL.create("sqlite", database=str(path)),
            connect_args={"timeout": BUSY_SECONDS, "isolation_level": None},
            max_overflow=-1,
            hide_parameters=True,  # they hold patients' names, and errors reach the log
        )
        sa.event.listen(self.engine, "connect", _configure)
        # SQLite makes a second writer sleep and poll. Within a process, a lock wakes it at once.
        self._lock = threading.Lock()
        try:
            with self._errors():
                # One connection does all the writing, because a write empties the others' page caches.
                self._writer = self.engine.connect()
            try:
                self._migrate()
            except BaseException:
                self._writer.close()
                raise
        except BaseException:
            self.engine.dispose()
            raise

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self._errors(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A transaction that no other writer overlaps, on stable storage when the block ends."""
        with self._lock, self._errors(), self._writer.begin():
            self._writer.exec_driver_sql("BEGIN IMMEDIATE")
            yield self._writer

    def check(self) -> None:
        """Read the whole file, and raise CorruptIndexError unless it is sound."""
        with self.reading() as connection:
            if connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar() != "ok":
                raise self._corrupt()

    def close(self) -> None:
        with self._lock:
            self._writer.close()
        self.engine.dispose()

    def _corrupt(self) -> CorruptIndexError:
        return CorruptIndexError(f"{self._path} is damaged; `medcodec archive reindex` rebuilds it")

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.DBAPIError as error:
            code = getattr(error.orig, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise self._corrupt() from error
            raise UnavailableError(f"{self._path}: {error.orig}") from error

    def _migrate(self) -> None:
        with self.reading() as connection:
            if sa.inspect(connection).has_table("alembic_version"):
                revision = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
                if revision == REVISION:
                    return
                if revision > REVISION:
                    raise UnavailableError(f"{self._path} was written by a later medcodec; upgrade this one")
        # Alembic is slow to import, and seldom needed.
        from alembic.command import upgrade
        from alembic.config import Config

        config = Config()
        scripts = Path(__file__).with_name("migrations")
        config.set_main_option("script_location", str(scripts).replace("%", "%%"))
        with self.writing() as connection:
            config.attributes["connection"] = connection
            upgrade(config, REVISION)


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "case_sensitive_like=ON"):
        connection.execute(f"PRAGMA {pragma}")
