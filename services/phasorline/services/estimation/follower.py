"""Following ingestion's samples, and storing an estimate for each."""

import asyncio
import logging
from contextlib import aclosing

from phasorline.client import CursorExpiredError, NotFoundError, wire
from phasorline.services.background import Signal
from phasorline.services.cache import SelectionCache
from phasorline.services.database import Database
from phasorline.services.estimation import estimates, filters
from phasorline.services.estimation.estimator import Outcome, continue_runs, selected_calibration
from phasorline.services.peers import CalibrationPeer, IngestionPeer
from phasorline.v1.calibration_pb2 import Calibration
from phasorline.v1.ingestion_pb2 import LineSamples, WatchSamplesResponse
from phasorline.v1.series_pb2 import WatchStart

log = logging.getLogger(__name__)


class Follower:
    def __init__(
        self,
        database: Database,
        cache: SelectionCache,
        ingestion: IngestionPeer,
        calibration: CalibrationPeer,
        stored: Signal,
    ) -> None:
        self._database = database
        self._cache = cache
        self._ingestion = ingestion
        self._calibration = calibration
        self._stored = stored

    async def follow(self) -> None:
        """Go on from the last sample that was estimated, until something fails."""
        cursor = await self._database.read(estimates.followed_cursor)
        try:
            await self._follow(WatchStart(cursor=cursor) if cursor else _BEGINNING)
        except CursorExpiredError:
            log.warning("ingestion's database was replaced, so its samples are read again")
            await self._follow(_BEGINNING)

    async def _follow(self, start: WatchStart) -> None:
        async with aclosing(self._ingestion.watch(start)) as responses:
            async for response in responses:
                if response.lines or response.deleted_line_ids:
                    await self._process(response)

    async def _process(self, response: WatchSamplesResponse) -> None:
        cached = await self._cache.get([entry.line.uid for entry in response.lines])
        work = []
        for entry, hit in zip(response.lines, cached, strict=True):
            try:
                work.append((entry, await selected_calibration(entry.line, hit, self._calibration)))
            except NotFoundError:
                continue  # deleted since, which a later response will say
        # A line that was deleted and added again must not take over the old one's filter.
        names = {entry.line.id for entry, _ in work}.difference(response.deleted_line_ids)
        runs = await self._database.read(filters.load, list(names))
        new = await asyncio.to_thread(_estimate, work, runs)
        await self._database.write(estimates.store, response.deleted_line_ids, new, response.cursor)
        self._stored.notify()


_BEGINNING = WatchStart(from_beginning=True)


def _estimate(
    work: list[tuple[LineSamples, Calibration]], runs: dict[str, list[filters.Run]]
) -> list[Outcome]:
    return [
        continue_runs(
            entry.line, wire.decode_samples(entry.samples), calibration, runs.get(entry.line.id, [])
        )
        for entry, calibration in work
    ]
