"""Following ingestion's samples in this replica's partitions, and storing an estimate for each.

One transaction stores estimates, their filters and the position that they reach. It checks the
leases, and that the position is still the one that it began from, so each is made just once.
"""

import asyncio
import logging
import time
from contextlib import aclosing, suppress

import numpy as np
import sqlalchemy as sa

from phasorline.client import CursorExpiredError, wire
from phasorline.core import DriftCause, Status
from phasorline.services import sql
from phasorline.services.background import cancel
from phasorline.services.estimation import estimates, filters, freshness, tables, unrated
from phasorline.services.estimation.estimator import Estimator, Outcome, continue_runs
from phasorline.services.estimation.selected import selected_calibrations
from phasorline.services.leases import Held, LeaseLostError, Leases
from phasorline.services.operations import metrics
from phasorline.services.peers import CalibrationPeer, IngestionPeer
from phasorline.services.replica import Replica
from phasorline.v1.ingestion_pb2 import WatchPartitionsRequest, WatchPartitionsResponse
from phasorline.v1.line_pb2 import Line

log = logging.getLogger(__name__)

_UNSAVED = 100_000

Places = dict[int, tuple[str, int]]
"""Each partition's epoch and position."""


class Follower:
    def __init__(
        self,
        replica: Replica,
        leases: Leases,
        ingestion: IngestionPeer,
        calibration: CalibrationPeer,
    ) -> None:
        self._database, self._cache, self._leases = replica.database, replica.cache, leases
        self._ingestion, self._calibration = ingestion, calibration
        self._stored = replica.bus.signal(tables.estimates.name)
        self._lag = metrics.Lag("estimation")

    async def follow(self) -> None:
        """Go on from what is stored, until the partitions change or something fails."""
        held = self._leases.held
        following = asyncio.create_task(self._follow(held))
        following.add_done_callback(lambda _: self._leases.changes.wake())
        try:
            while self._leases.held is held and not following.done():
                await self._leases.changes.subscribe()()
        finally:
            await cancel([following])
        with suppress(LeaseLostError, asyncio.CancelledError):
            following.result()
        await asyncio.sleep(0.05)  # for the leases to catch up with what a fence found

    async def _follow(self, held: Held) -> None:
        if not held:
            self._lag.reached(None)
            await asyncio.Future()
        self._lag.behind()
        state = _Partitions(self._leases, held, await self._database.read(_places, held))
        # Partitions that differ from the others were not read since ingestion's database changed.
        epochs = [epoch for epoch, _ in state.places.values() if epoch]
        try:
            await self._watch(state, epochs[0] if len(set(epochs)) == 1 else "")
        except CursorExpiredError:
            log.warning("ingestion's database was replaced, so its samples are read again")
            await self._watch(state, "")

    async def _watch(self, state: "_Partitions", epoch: str) -> None:
        positions = {n: at * (own == epoch) for n, (own, at) in state.places.items()}
        request = WatchPartitionsRequest(epoch=epoch, positions=positions)
        async with aclosing(self._ingestion.watch(request)) as responses:
            async for response in responses:
                request.epoch = response.epoch
                for partition, position in list(request.positions.items()):
                    request.positions[partition] = max(position, response.position)
                # Even with no samples, or the next holder would have to pass over them all again.
                far = any(response.position - at > _UNSAVED for _, at in state.places.values())
                if response.line_ids or response.deleted_line_ids or far:
                    self._lag.behind()
                    reached = {n: (response.epoch, at) for n, at in request.positions.items()}
                    await self._process(state, response, reached)
                if not response.more:
                    self._lag.reached(None)

    async def _process(
        self, state: "_Partitions", response: WatchPartitionsResponse, reached: Places
    ) -> None:
        lines = state.lines_in(response)
        uids = [line.uid for line in lines]
        selected = await selected_calibrations(uids, self._cache, self._calibration)
        await self._database.write(state.advance, response, lines, selected, reached)
        self._stored.notify()


def _places(connection: sa.Connection, held: Held) -> Places:
    own = sql.among(tables.followed.c.partition, held)
    rows = connection.execute(tables.followed.select().where(own))
    return dict.fromkeys(held, ("", 0)) | {row.partition: (row.epoch, row.position) for row in rows}


class _Partitions:
    """What is known of the lines of some partitions. After a failure it is not to be used."""

    def __init__(self, leases: Leases, held: Held, places: Places) -> None:
        self.places = places
        self._leases, self._held = leases, held
        self._lines: dict[str, Line] = {}
        self._estimators: dict[str, Estimator] = {}
        self._keys: dict[str, int] = {}
        self._runs: dict[str, filters.Runs] = {}

    def lines_in(self, response: WatchPartitionsResponse) -> list[Line]:
        for line_id in response.deleted_line_ids:
            for known in (self._estimators, self._keys, self._runs):
                known.pop(line_id, None)
        # A copy, or the line would keep its whole response in memory.
        self._lines |= {x.id: Line.FromString(x.SerializeToString()) for x in response.lines}
        return [self._lines[line_id] for line_id in response.line_ids]

    def advance(
        self,
        connection: sa.Connection,
        response: WatchPartitionsResponse,
        lines: list[Line],
        selected: list[bytes],
        reached: Places,
    ) -> None:
        self._leases.fence(connection, self._held)
        if _places(connection, self._held) != self.places:
            raise LeaseLostError  # to a transaction of our own, from before the partitions changed
        self.places = reached
        epochs, positions = zip(*reached.values(), strict=True)
        columns: sql.Columns = {"partition": list(reached), "epoch": epochs, "position": positions}
        sql.insert_columns(connection, tables.followed, columns, "overwrite")

        # A line that was deleted and added again must not take over the old one's filter.
        if deleted := list(response.deleted_line_ids):
            estimates.forget(connection, deleted)
            filters.forget(connection, deleted)
        if not (line_ids := list(response.line_ids)):
            return
        if new := [line_id for line_id in line_ids if line_id not in self._keys]:
            self._keys |= estimates.keys_of(connection, new)
            self._runs |= filters.load(connection, new)

        runs = {line_id: self._runs[line_id] for line_id in line_ids}
        samples = wire.decode_samples(response.samples)
        outcome = continue_runs(
            samples,
            response.sample_counts,
            list(map(self._estimator, line_ids, lines, selected)),
            list(runs.values()),
        )
        keys = np.array([self._keys[line_id] for line_id in line_ids])
        filters.save(connection, runs)
        freshness.note(connection, outcome, keys)
        unrated.note(connection, samples, outcome, keys)
        estimates.store(connection, outcome, keys)  # last, since it locks the feed
        _measure(outcome)

    def _estimator(self, line_id: str, line: Line, selected: bytes) -> Estimator:
        known = self._estimators.get(line_id)
        if known is None or known.message is not line or known.selected != selected:
            known = self._estimators[line_id] = Estimator(line, selected)
        return known


def _measure(outcome: Outcome) -> None:
    new = outcome.estimates
    for status, count in zip(*np.unique(new.status, return_counts=True), strict=True):
        metrics.ESTIMATES.labels(Status(status).name.lower()).inc(count)
    for cause in filter(None, new.drift_cause[outcome.drift_events].tolist()):
        metrics.DRIFTS.labels(DriftCause(cause).name.lower()).inc()
    interval_s = np.array([each.interval_s for each in outcome.estimators])[outcome.line]
    metrics.ESTIMATE_DELAY.observe(time.time() - (new.time.view(np.int64) / 1e6 + interval_s).min())
