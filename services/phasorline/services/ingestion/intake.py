"""Taking frames for any line: storing them in the journals, and waiting for their holders."""

import asyncio
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import grpc
import sqlalchemy as sa

from phasorline.core import InvalidValueError
from phasorline.services import sql
from phasorline.services.errors import OverloadedError, RefusedError
from phasorline.services.ingestion import journal, tables
from phasorline.services.ingestion.budget import Budget
from phasorline.services.ingestion.parcels import Batch, Parcel, batches_of
from phasorline.services.ingestion.register import Registrar
from phasorline.services.operations import metrics
from phasorline.services.replica import Replica

MAX_QUEUED = 1_000_000
"""The frames that this replica has taken, and that their partitions' holders have yet to read."""

PATIENCE_S = 10.0
"""How long a sender is held up for room, before it is refused."""

_ARRIVAL_S = 30.0


@dataclass(eq=False)
class Delivery:
    """One parcel on its way. It keeps its share of the queue even if its sender has gone."""

    weight: int
    frame_count: int
    key: int = field(default_factory=lambda: secrets.randbits(63))
    unknown_line_ids: list[str] = field(default_factory=list)
    failure: Exception | None = None
    remark: journal.Remark = field(default_factory=journal.Remark)
    stored: asyncio.Event = field(default_factory=asyncio.Event)
    arrived: asyncio.Event = field(default_factory=asyncio.Event)

    async def arrival(self) -> journal.Remark:
        """Wait until the samples that its frames complete are stored."""
        try:
            async with asyncio.timeout(_ARRIVAL_S):
                await self.arrived.wait()
        except TimeoutError:
            message = "no replica has taken up the frames.\nSend them again."
            raise RefusedError(grpc.StatusCode.UNAVAILABLE, "OUT_OF_REACH", message) from None
        return self.remark


class Intake:
    """All the parcels that come while one transaction runs go into the next."""

    def __init__(self, replica: Replica, registrar: Registrar) -> None:
        self._database, self._registrar = replica.database, registrar
        self._accepted = replica.bus.signal(journal.ACCEPTED)
        self._arrived = replica.bus.signal(journal.ARRIVED)
        self._budget = Budget(MAX_QUEUED)
        self._unstored: asyncio.Queue[tuple[Parcel, Delivery]] = asyncio.Queue()
        self._under_way: dict[int, Delivery] = {}

    async def accept(self, parcel: Parcel) -> Delivery:
        """Return once the parcel is committed. Parcels that are sent in turn arrive in turn."""
        try:
            async with asyncio.timeout(PATIENCE_S):
                await self._budget.take(parcel.weight)
        except TimeoutError:
            metrics.FRAMES_DROPPED.labels("overloaded").inc(len(parcel.frames))
            raise OverloadedError(
                "the queue of frames is full.\nSend them again later, or add replicas."
            ) from None
        delivery = Delivery(parcel.weight, len(parcel.frames))
        metrics.FRAMES_QUEUED.inc(delivery.frame_count)
        self._unstored.put_nowait((parcel, delivery))
        await delivery.stored.wait()
        if delivery.failure:
            raise delivery.failure
        return delivery

    async def store_parcels(self) -> None:
        group = [await self._unstored.get()]
        group += [self._unstored.get_nowait() for _ in range(self._unstored.qsize())]
        try:
            await self._database.write(self._store, group)
        except Exception as error:
            for _, delivery in group:
                delivery.failure = error
        for _, delivery in group:
            if delivery.failure:
                self._finish(delivery)
            else:
                self._under_way[delivery.key] = delivery
            delivery.stored.set()
        self._accepted.notify()
        self._arrived.wake()  # a holder that polls may have been quicker than we were

    async def await_arrivals(self) -> None:
        while True:
            changed = self._arrived.subscribe()
            if self._under_way:
                remarks = await self._database.read(journal.arrived, list(self._under_way))
                for key, remark in remarks.items():
                    self._under_way[key].remark = remark
                    self._finish(self._under_way.pop(key))
            await changed()

    def _finish(self, delivery: Delivery) -> None:
        self._budget.give_back(delivery.weight)
        metrics.FRAMES_QUEUED.dec(delivery.frame_count)
        delivery.arrived.set()

    def _store(self, connection: sa.Connection, group: Sequence[tuple[Parcel, Delivery]]) -> None:
        register = self._registrar.current(connection)
        rows: list[tuple[Batch, int, int]] = []
        for parcel, delivery in group:
            try:
                batches, delivery.unknown_line_ids = batches_of(parcel, register)
                rows += [(batch, delivery.key, parcel.stream) for batch in batches]
            except InvalidValueError as error:
                delivery.failure = error
        columns: sql.Columns = {
            **{each.name: [getattr(row[0], each.name) for row in rows] for each in fields(Batch)},
            "delivery": [row[1] for row in rows],
            "stream": [row[2] for row in rows],
            "accepted_s": [time.time()] * len(rows),
        }
        sql.insert_columns(connection, tables.batches, columns)
