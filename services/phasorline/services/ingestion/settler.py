"""Turning the journals of this replica's partitions into samples.

One transaction marks batches as arrived, and stores the samples that they complete. If it fails,
memory may be ahead of the database, so all of it is dropped and read again.
"""

import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from phasorline.core.arrays import BoolArray, IntArray
from phasorline.services import sql
from phasorline.services.database import Row
from phasorline.services.ingestion import journal, samples, tables
from phasorline.services.ingestion.averages import Averages
from phasorline.services.ingestion.frames import FrameArray, chosen
from phasorline.services.ingestion.intervals import Clock, Flush, starts_of
from phasorline.services.ingestion.register import Registrar
from phasorline.services.ingestion.tallies import blank_tallies, stored_tallies, unused
from phasorline.services.ingestion.waiting import Waiting
from phasorline.services.leases import PARTITIONS, Held, LeaseLostError, Leases
from phasorline.services.operations import metrics
from phasorline.services.replica import Replica

_ROUND_FRAMES = 200_000
_MAX_WASTE = 4
"""A checkpoint is made once this many times the frames that wait are stored."""


class Settler:
    def __init__(self, replica: Replica, leases: Leases, registrar: Registrar) -> None:
        self._database, self._leases, self._registrar = replica.database, leases, registrar
        self._accepted, self._arrived, self._stored = map(
            replica.bus.signal, (journal.ACCEPTED, journal.ARRIVED, tables.samples.name)
        )
        self._lag = metrics.Lag("ingestion")
        leases.changes.also_wakes(self._accepted)

    async def settle(self) -> None:
        """Go on from what is stored, until something fails."""
        state = _Partitions(self._leases, self._registrar)
        self._lag.behind()
        while True:
            changed, held = self._accepted.subscribe(), self._leases.held
            now_s = time.time()  # before the look, so that nothing accepted by then is overlooked
            intray, revision = await self._database.read(self._look, held)
            # What is overdue is judged as of the batches that are next in turn.
            clock = Clock(min(now_s, intray.rest_accepted_s or now_s), self._leases.disturbed_s)
            if not intray.keys and state.is_idle(held, revision, clock):
                self._lag.reached(None)
                await changed(state.waiting.due_s - time.time())
                continue
            self._lag.behind()
            try:
                made = await self._database.write(state.round, held, intray.keys, clock)
            except LeaseLostError:  # which is found before anything changes
                await self._leases.changes.subscribe()(0.05)
                continue
            self._lag.reached(intray.rest_accepted_s)
            self._arrived.notify()
            if made:
                self._stored.notify()

    def _look(self, connection: sa.Connection, held: Held) -> tuple[journal.Intray, int]:
        intray = journal.intray(connection, held, _ROUND_FRAMES)
        return intray, -1 if intray.keys else self._registrar.current(connection).revision


class _Partitions:
    """What is known of the partitions that are held. One thread at a time works on it."""

    def __init__(self, leases: Leases, registrar: Registrar) -> None:
        self.waiting = Waiting()
        self._leases, self._registrar = leases, registrar
        self._held: Held = {}
        self._stored = np.zeros(PARTITIONS, np.int64)  # frames in each journal, and its rows
        self._saved_tallies: dict[int, bytes] = {}
        self._arrival_s = 0.0

    def is_idle(self, held: Held, revision: int, clock: Clock) -> bool:
        current = held == self._held and revision == self.waiting.register.revision
        return current and self.waiting.due_s > clock.now_s

    def round(self, connection: sa.Connection, held: Held, keys: list[int], clock: Clock) -> int:
        """Take in some batches, and return how many samples were stored."""
        self._leases.fence(connection, held)
        waiting = self.waiting
        waiting.follow(self._registrar.current(connection))
        fed = self._take_over(connection, held)
        unused_before = unused(waiting.tallies).sum()

        rows, frames = journal.receive(connection, keys, max(time.time(), self._arrival_s))
        self._arrival_s = rows[-1].arrival_s if rows else self._arrival_s
        fed[self._admit(connection, rows, frames)] = True
        flushes = [
            Flush(row.flush_line_key, range(row.flush_start_us, row.flush_stop_us))
            for row in rows
            if row.flush_line_key
        ]
        made = list(waiting.close(clock, flushes, np.flatnonzero(fed)))
        self._count(made)
        self._save(connection)
        count = samples.store(connection, made)  # last, since it locks the feed

        metrics.SAMPLES.inc(count)
        metrics.FRAMES_WAITING.set(waiting.counts.sum())
        metrics.FRAMES_DROPPED.labels("unused").inc(
            max(unused(waiting.tallies).sum() - unused_before, 0)
        )
        return count

    def _take_over(self, connection: sa.Connection, held: Held) -> BoolArray:
        """Forget the partitions that have gone, read those that have come, and mark their lines."""
        waiting = self.waiting
        fed = np.zeros(len(waiting.tallies), bool)
        for partition, _ in self._held.items() - held.items():
            slots = waiting.slots_in(partition)
            waiting.clear(slots)
            waiting.tallies[slots] = blank_tallies(waiting.register.keys[slots])
            self._stored[partition] = 0
        for partition, _ in held.items() - self._held.items():
            counts = stored_tallies(connection, partition)
            slots, known = waiting.register.find(counts["key"])
            waiting.tallies[slots] = counts[known]
            self._saved_tallies[partition] = counts.tobytes()

            frames, row_count = journal.recover(connection, partition)
            self._stored[partition] = len(frames) + row_count
            self._arrival_s = frames["arrival_s"].max(initial=self._arrival_s)
            slots, known = waiting.register.find(frames["line"])
            frames = chosen(frames, known)
            is_open = ~self._closed(connection, frames, slots)
            waiting.add(chosen(frames, is_open), slots[is_open])
            fed[slots] = True
        self._held = held
        return fed

    def _admit(
        self, connection: sa.Connection, rows: Sequence[Row], frames: FrameArray
    ) -> IntArray:
        """Add the frames that are on time and have room, and return their slots."""
        waiting = self.waiting
        counts = np.array([row.frame_count for row in rows], np.int64)
        np.add.at(self._stored, [row.partition for row in rows], counts + 1)
        slots, known = waiting.register.find(frames["line"])
        frames = frames if known.all() else chosen(frames, known)
        late = self._closed(connection, frames, slots)
        refused = waiting.too_many(frames, slots) & ~late

        size = len(waiting.tallies)
        waiting.tallies["received"] += np.bincount(slots[~refused], minlength=size)
        waiting.tallies["late"] += np.bincount(slots[late], minlength=size)
        metrics.FRAMES.inc(len(frames))
        if (dropped := late | refused).any():
            batch = np.repeat(np.arange(len(rows)), counts)[known]
            self._remark(connection, rows, batch[late], batch[refused], slots[refused])
            frames, slots = chosen(frames, ~dropped), slots[~dropped]
        waiting.add(frames, slots)
        return slots

    def _closed(self, connection: sa.Connection, frames: FrameArray, slots: IntArray) -> BoolArray:
        """Tell which frames are of an interval that has its sample."""
        start_us = starts_of(frames["time_us"], self.waiting.register.rules["interval_us"][slots])
        closed: BoolArray = start_us <= self.waiting.tallies["latest_us"][slots]
        if closed.any():
            closed[closed] = samples.exist(connection, frames["line"][closed], start_us[closed])
        return closed

    def _remark(
        self,
        connection: sa.Connection,
        rows: Sequence[Row],
        late: IntArray,
        refused: IntArray,
        refused_slots: IntArray,
    ) -> None:
        """Tell the senders. `late` and `refused` give the batch of each such frame."""
        remarks: defaultdict[int, journal.Remark] = defaultdict(journal.Remark)
        for batch, count in zip(*np.unique(late, return_counts=True), strict=True):
            remarks[rows[batch].delivery].frames_late += int(count)
        for batch, first in zip(*np.unique(refused, return_index=True), strict=True):
            line = self.waiting.register.entries[refused_slots[first]].line
            remarks[rows[batch].delivery].overfull_line_id = line.id
            self._stored[rows[batch].partition] += 2**40  # only a checkpoint takes them back out
        journal.leave_remarks(connection, remarks, time.time())
        metrics.FRAMES_DROPPED.labels("late").inc(len(late))
        metrics.FRAMES_DROPPED.labels("too_many_waiting").inc(len(refused))

    def _count(self, made: Sequence[Averages]) -> None:
        tallies = self.waiting.tallies
        for each in made:
            slots, _ = self.waiting.register.find(each.keys)
            np.add.at(tallies["samples"], slots, 1)
            np.add.at(tallies["used"], slots, 2 * each.samples.frame_count)
            np.maximum.at(tallies["latest_us"], slots, each.samples.time.view(np.int64))
        tallies["waiting"] = self.waiting.counts

    def _save(self, connection: sa.Connection) -> None:
        """Store the tallies that have changed, and the checkpoints that are due."""
        waiting, changed, due = self.waiting, {}, {}
        for partition in self._held:
            slots = waiting.slots_in(partition)
            counts = waiting.tallies.take(slots)
            if counts.tobytes() != self._saved_tallies[partition]:
                changed[partition] = counts.tobytes()
            if self._stored[partition] > _MAX_WASTE * (left := counts["waiting"].sum()):
                due[partition], self._stored[partition] = waiting.frames_of(slots), left
        columns: sql.Columns = {"partition": list(changed), "counts": list(changed.values())}
        sql.upsert_columns(connection, tables.tallies, columns)
        self._saved_tallies |= changed
        if due:
            journal.checkpoint(connection, due)
