"""What the index needs of a database, and the migrations that every kind runs."""

import time
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

import sqlalchemy as sa

from ..errors import UnavailableError
from .schema import REVISION


class ConflictError(UnavailableError):
    """A transaction was undone because it met another. Run again, it may succeed."""


class Database(Protocol):
    """Brought to the latest schema when it is opened. Its faults are UnavailableError."""

    name: str  # for messages, so with no password

    def reading(self) -> AbstractContextManager[sa.Connection]: ...

    def writing(self, subject: str | None = None) -> AbstractContextManager[sa.Connection]:
        """A transaction, on stable storage when the block ends. No two on one subject overlap."""

    def close(self) -> None: ...


def now(connection: sa.Connection) -> float:
    """By the database's clock, so that machines which disagree on the time agree on leases."""
    if connection.dialect.name == "sqlite":
        return time.time()
    return float(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())").scalar_one())


def migrate(database: Database) -> None:
    with database.reading() as connection:
        if sa.inspect(connection).has_table("alembic_version"):
            revision = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
            if revision == REVISION:
                return
            if not str(revision).isdigit():
                raise UnavailableError(f"{database.name} is another program's database; give an empty one")
            if revision > REVISION:
                raise UnavailableError(f"{database.name} was written by a later medcodec; upgrade this one")
    # Alembic is slow to import, and seldom needed.
    from alembic.command import upgrade
    from alembic.config import Config

    config = Config()
    scripts = Path(__file__).with_name("migrations")
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    with database.writing("schema") as connection:
        config.attributes["connection"] = connection
        upgrade(config, REVISION)
