"""The record of which calibration each line uses, and keeping the cache true to it."""

import asyncio
import uuid
from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

import grpc
import sqlalchemy as sa

from phasorline.services.cache import SelectionCache
from phasorline.services.calibration import calibrations
from phasorline.services.calibration.tables import newest_first, selections
from phasorline.services.database import Database
from phasorline.services.errors import RefusedError
from phasorline.services.history import NEWEST
from phasorline.services.requests import Page
from phasorline.v1.calibration_pb2 import Calibration, Selection

T = TypeVar("T")


def selected(connection: sa.Connection, line_uid: str) -> Calibration:
    """Return an empty message where the line has none."""
    calibration_id = _last_two(connection, line_uid)[0].calibration_id
    return (
        calibrations.get(connection, line_uid, calibration_id) if calibration_id else Calibration()
    )


def select(
    connection: sa.Connection, line_uid: str, calibration_id: str, user: str, job_id: str = ""
) -> Calibration:
    calibration = calibrations.get(connection, line_uid, calibration_id)
    if _last_two(connection, line_uid)[0].calibration_id != calibration_id:
        _record(
            connection, line_uid, Selection(calibration_id=calibration_id, job_id=job_id, user=user)
        )
    return calibration


def undo(connection: sa.Connection, line_uid: str, selection_id: str, user: str) -> Selection:
    latest, before = _last_two(connection, line_uid)
    if latest.undone_selection_id == selection_id:
        return latest
    if latest.id != selection_id:
        raise RefusedError(
            grpc.StatusCode.FAILED_PRECONDITION,
            "NOT_LATEST_SELECTION",
            f"selection {selection_id!r} is not the line's latest.\nSelect a calibration instead.",
        )
    back = Selection(
        calibration_id=before.calibration_id, undone_selection_id=selection_id, user=user
    )
    return _record(connection, line_uid, back)


def _last_two(connection: sa.Connection, line_uid: str) -> list[Selection]:
    found, _ = newest_first(connection, selections, line_uid, Page(2, NEWEST))
    return [Selection.FromString(message) for message in [*found, b"", b""][:2]]


def _record(connection: sa.Connection, line_uid: str, selection: Selection) -> Selection:
    selection.id = uuid.uuid4().hex[:12]
    selection.create_time.GetCurrentTime()
    values = {"line_uid": line_uid, "message": selection.SerializeToString()}
    connection.execute(selections.insert(), values)
    return selection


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
