"""The SQL database, which is the record of everything: SQLite or PostgreSQL, on one code path."""

import asyncio
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy.dialects import postgresql, sqlite

from phasorline.services.errors import StartupError

P = ParamSpec("P")
T = TypeVar("T")

Row: TypeAlias = sa.Row[*tuple[Any, ...]]
Query: TypeAlias = sa.Select[*tuple[Any, ...]]

metadata = sa.MetaData()

KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
"""A 64-bit key that the database assigns. SQLite does that for INTEGER alone."""

_MIGRATION_LOCK = 0x70686173  # any number that every process agrees on
_DRIVERS = {
    "sqlite": "sqlite",
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "postgresql+psycopg": "postgresql+psycopg",
}


class Database:
    """Runs functions of a connection, each in its own transaction, off the event loop."""

    def __init__(self, url: str | sa.URL) -> None:
        try:
            parsed = sa.make_url(url)
            self.url = parsed.set(drivername=_DRIVERS[parsed.drivername])
            if "@" in f"{parsed.host}{parsed.database if parsed.host else ''}":
                raise ValueError  # part of a password, which must not reach a message
        except (sa.exc.ArgumentError, KeyError, ValueError):
            raise StartupError(
                "the database URL is not understood.\n"
                "Write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME, with the password "
                "percent-encoded."
            ) from None
        writers = 1 if self.url.drivername == "sqlite" else 4
        self._writers = ThreadPoolExecutor(writers, "phasorline-writer")
        self._one_writer: AbstractContextManager[object] = nullcontext()
        if self.url.drivername == "sqlite":
            if self.url.database in (None, "", ":memory:"):
                raise StartupError("a database in memory would lose everything.\nName a file.")
            self._engine = _sqlite_engine(self.url)
            self._one_writer = threading.Lock()  # a queue, where SQLite's own lock would poll
        else:
            timeout = {"connect_timeout": self.url.query.get("connect_timeout", 5)}
            self._engine = sa.create_engine(self.url, pool_pre_ping=True, connect_args=timeout)

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[sa.Connection]:
        """Block until a transaction has begun. Once it has ended, its writes are on disk."""
        with (
            self._one_writer if write else nullcontext(),
            self._engine.connect().execution_options(write=write) as connection,
            connection.begin(),
        ):
            yield connection

    async def read(
        self, work: Callable[Concatenate[sa.Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        return await asyncio.to_thread(self._run, False, lambda c: work(c, *args, **kwargs))

    async def write(
        self, work: Callable[Concatenate[sa.Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        # Writers have their own threads, so that those who wait for a lock hold up no reader.
        return await asyncio.wrap_future(
            self._writers.submit(self._run, True, lambda c: work(c, *args, **kwargs))
        )

    def _run(self, write: bool, work: Callable[[sa.Connection], T]) -> T:
        with self.transaction(write=write) as connection:
            return work(connection)

    def migrate(self) -> None:
        """Bring the schema up to date. Processes that start together take turns."""
        config = Config()
        config.set_main_option("script_location", "phasorline.services:migrations")
        where = self.url.set(query={}).render_as_string(hide_password=True)
        try:
            with self.transaction(write=True) as connection:
                if connection.dialect.name == "postgresql":
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
        except sa.exc.DBAPIError as error:
            raise StartupError(f"cannot use the database {where}: {error.orig}") from None
        except CommandError as error:
            raise StartupError(
                f"{where} was written by a later release ({error}).\nUpgrade phasorline."
            ) from None

    def close(self) -> None:
        self._writers.shutdown(cancel_futures=True)
        self._engine.dispose()


def insert(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """Return an INSERT that can take ON CONFLICT, which both databases spell alike."""
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)  # type: ignore[no-any-return]


def as_rows(columns: Mapping[str, Sequence[Any]], **constants: object) -> list[dict[str, Any]]:
    """Turn columns into the parameters of an INSERT of many rows."""
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True), **constants) for row in rows]


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(url, connect_args={"timeout": 10, "isolation_level": None})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        _enter_wal_mode(connection)
        connection.execute("PRAGMA synchronous = FULL")  # an acknowledgement survives a power cut
        connection.execute("PRAGMA foreign_keys = ON")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        # A transaction that takes the write lock late fails instead of waiting for it.
        write = connection.get_execution_options()["write"]
        connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")

    return engine


def _enter_wal_mode(connection: sqlite3.Connection) -> None:
    # Of processes that open a new file together, SQLite turns all but one away without waiting.
    for attempts_left in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not attempts_left:
                raise
            time.sleep(0.05)
