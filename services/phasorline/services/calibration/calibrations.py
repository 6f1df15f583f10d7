"""Storing and selecting calibrations, and keeping the cache true to the selection."""

import asyncio
import hashlib
import time
from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

import sqlalchemy as sa

from phasorline import core
from phasorline.client import wire
from phasorline.services.cache import SelectionCache
from phasorline.services.calibration.tables import calibrations, selections
from phasorline.services.database import Database, insert
from phasorline.services.errors import not_found
from phasorline.v1.calibration_pb2 import Calibration

T = TypeVar("T")


def store(connection: sa.Connection, line_uid: str, calibration: core.Calibration) -> Calibration:
    """Store a calibration under an id drawn from its content, so that a repeat adds nothing."""
    message = wire.encode_calibration(calibration)
    message.id = hashlib.sha256(message.SerializeToString(deterministic=True)).hexdigest()[:12]
    message.create_time.GetCurrentTime()
    values = {"line_uid": line_uid, "id": message.id, "message": message.SerializeToString()}
    connection.execute(insert(connection, calibrations).on_conflict_do_nothing(), values)
    return get(connection, line_uid, message.id)


def get(connection: sa.Connection, line_uid: str, calibration_id: str) -> Calibration:
    message = connection.scalar(_select(calibrations.c.message, line_uid, calibration_id))
    if message is None:
        raise not_found("calibration", calibration_id)
    return Calibration.FromString(message)


def select(connection: sa.Connection, line_uid: str, calibration_id: str) -> Calibration:
    calibration = get(connection, line_uid, calibration_id)
    if selected(connection, line_uid).id != calibration_id:
        key = _select(calibrations.c.key, line_uid, calibration_id).scalar_subquery()
        connection.execute(
            selections.insert().values(
                line_uid=line_uid, calibration_key=key, time_us=time.time_ns() // 1000
            )
        )
    return calibration


def selected(connection: sa.Connection, line_uid: str) -> Calibration:
    """Return an empty message where the line has none."""
    query = sa.select(calibrations.c.message).join(selections)
    latest = query.where(selections.c.line_uid == line_uid).order_by(selections.c.key.desc())
    return Calibration.FromString(connection.scalar(latest.limit(1)) or b"")


def _select(column: sa.ColumnElement[T], line_uid: str, calibration_id: str) -> sa.Select[T]:
    return sa.select(column).where(
        calibrations.c.line_uid == line_uid, calibrations.c.id == calibration_id
    )


class Selections:
    """The one writer of the cache. A line's lock keeps a slow refill from undoing a selection."""

    def __init__(self, database: Database, cache: SelectionCache) -> None:
        self._database = database
        self._cache = cache
        self._locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def current(self, line_uid: str) -> Calibration:
        """Return the selected calibration from the database, and refill the cache with it."""
        async with self._locks[line_uid]:
            calibration = await self._database.read(selected, line_uid)
            await self._cache.put(line_uid, calibration)
        return calibration

    async def change(self, line_uid: str, transaction: Callable[[sa.Connection], T]) -> T:
        """Run a transaction that may select a calibration."""

        async def change() -> T:
            async with self._locks[line_uid]:
                # Forgetting comes first, so that a crash leaves no entry rather than an old one.
                await self._cache.forget(line_uid)
                result = await self._database.write(transaction)
            await self.current(line_uid)
            return result

        # The transaction's thread outlives a caller who hangs up, and so must the lock.
        return await asyncio.shield(change())
