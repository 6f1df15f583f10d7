"""The order in which a table's rows were stored, which lets a watch resume.

A writer takes positions from a counter inside its transaction. The counter's row stays locked
until the commit, so no position becomes visible before a lower one does.
"""

import re
import time
from collections.abc import AsyncIterator, Callable, Sequence
from typing import TypeVar

import grpc
import sqlalchemy as sa

from phasorline.core import InvalidValueError
from phasorline.services.background import HEARTBEAT_S, Signal
from phasorline.services.database import Database, Query, Row, metadata
from phasorline.services.errors import RefusedError
from phasorline.v1.series_pb2 import WatchStart

T = TypeVar("T")

BATCH_ROWS = 5_000

feeds = sa.Table(
    "feeds",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("epoch", sa.Text, nullable=False),  # tells this database's cursors from another's
    sa.Column("position", sa.BigInteger, nullable=False),
)


def take_positions(connection: sa.Connection, table: sa.Table, count: int) -> range:
    """Return the next `count` positions of a table's feed."""
    advance = feeds.update().values(position=feeds.c.position + count).returning(feeds.c.position)
    last = connection.execute(advance.where(feeds.c.name == table.name)).scalar_one()
    return range(last - count + 1, last + 1)


class Feed(Signal):
    """Follows a table that has the column `position`."""

    def __init__(self, database: Database, table: sa.Table) -> None:
        super().__init__()
        self._database = database
        self._table = table

    async def follow(
        self,
        start: WatchStart,
        query: Query,
        present: Callable[[sa.Connection, Sequence[Row], range], T | None],
    ) -> AsyncIterator[tuple[str, T | None]]:
        """Yield a cursor with what `present` makes of the new rows and the positions they span.

        It returns None where there is no news, and that is yielded only as a heartbeat.
        """
        epoch, head = await self._database.read(self._head)
        position = _first_position(start, epoch, head)
        yield f"{epoch}.{position}", None
        last_sent = time.monotonic()

        def read(connection: sa.Connection) -> tuple[int, bool, T | None]:
            _, head = self._head(connection)
            column = self._table.c.position
            new = query.where(column > position, column <= head).order_by(column)
            rows = connection.execute(new.limit(BATCH_ROWS)).all()
            reached = rows[-1].position if len(rows) == BATCH_ROWS else head
            return (
                reached,
                reached < head,
                present(connection, rows, range(position + 1, reached + 1)),
            )

        while True:
            changed = self.subscribe()
            position, more, news = await self._database.read(read)
            if news is not None or time.monotonic() - last_sent >= HEARTBEAT_S:
                yield f"{epoch}.{position}", news
                last_sent = time.monotonic()
            if not more:
                await changed()

    def _head(self, connection: sa.Connection) -> tuple[str, int]:
        row = connection.execute(feeds.select().where(feeds.c.name == self._table.name)).one()
        return row.epoch, row.position


def _first_position(start: WatchStart, epoch: str, head: int) -> int:
    if not start.cursor:
        return 0 if start.from_beginning else head
    parts = re.fullmatch(r"([0-9a-f]{32})\.([0-9]{1,18})", start.cursor)
    if parts is None:
        raise InvalidValueError("start.cursor", "was not given out by a watch")
    if parts[1] != epoch or int(parts[2]) > head:
        raise RefusedError(
            grpc.StatusCode.OUT_OF_RANGE,
            "CURSOR_EXPIRED",
            "the cursor is of another watch, another database or a later state of this one.\n"
            "List what was missed, and watch again without it.",
        )
    return int(parts[2])
