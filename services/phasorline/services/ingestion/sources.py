"""Receiving the IEEE C37.118 streams that lines name, and turning them into the lines' frames.

An address hashes to a partition as a line does, and the replica that holds that one connects.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial

import sqlalchemy as sa

from phasorline.client import wire
from phasorline.core import End, Finding, InvalidValueError, Line
from phasorline.core.c37118.address import Address, parse_address
from phasorline.core.c37118.configuration import Configuration
from phasorline.core.c37118.readings import Readings
from phasorline.core.channels.conversion import frames_of
from phasorline.core.channels.recognition import Binding, Catalogue
from phasorline.core.wiring.phases import PhaseWatch
from phasorline.services.background import POLL_S, keep_running, persevere
from phasorline.services.ingestion import source_reports
from phasorline.services.ingestion.frames import SENT, SOURCE_STREAM, joined, packed
from phasorline.services.ingestion.intake import Intake
from phasorline.services.ingestion.parcels import Parcel
from phasorline.services.ingestion.register import Register, Registrar
from phasorline.services.ingestion.source_reports import Report
from phasorline.services.leases import Held, LeaseLostError, Leases, partition_of
from phasorline.services.operations import metrics
from phasorline.services.pmu.receiver import Receiver
from phasorline.services.replica import Replica
from phasorline.v1 import ingestion_pb2

_FINDINGS_S = 30.0  # they take long to work out, and change slowly
_DROPS = (
    "frames_damaged",
    "frames_undecoded",
    "frames_mistimed",
    "blocks_invalid",
    "blocks_unsynchronised",
)

Ends = Mapping[Line, list[End]]


class Sources:
    """Keeps one receiver running for each address, however many lines name it."""

    def __init__(
        self, replica: Replica, leases: Leases, registrar: Registrar, intake: Intake
    ) -> None:
        self.changes = replica.bus.signal("lines")
        leases.changes.also_wakes(self.changes)
        self._database, self._leases = replica.database, leases
        self._registrar, self._intake = registrar, intake
        self._register: Register | None = None
        self._wanted: Mapping[Address, Ends] = {}
        self._running: dict[Address, _Source] = {}

    async def follow_lines(self) -> None:
        try:
            while True:
                changed = self.changes.subscribe()
                self._reconcile(await persevere("sources", self._addresses), self._leases.held)
                await asyncio.sleep(POLL_S / 4)  # lines are often added by the thousand
                await changed()
        finally:
            self._reconcile({}, {})

    async def report(self) -> None:
        """Store how this replica's sources fare, for the other replicas to answer from."""
        await asyncio.sleep(POLL_S)
        reports = {
            str(address): each.report(_FINDINGS_S) for address, each in self._running.items()
        }
        streaming = sum(report.source.streaming for report in reports.values())
        metrics.SOURCES.labels("streaming").set(streaming)
        metrics.SOURCES.labels("down").set(len(reports) - streaming)
        if reports:
            with suppress(LeaseLostError):
                await self._database.write(self._store, reports, self._leases.held)

    async def reports(self, line_id: str = "") -> list[tuple[Report, list[str]]]:
        """Return the sources of one line or of all, in order of address, each with its lines."""
        wanted = {
            address: sorted(line.id for line in ends)
            for address, ends in (await self._addresses()).items()
            if not line_id or any(line.id == line_id for line in ends)
        }
        age_s = 0 if line_id else _FINDINGS_S
        found = {str(a): self._running[a].report(age_s) for a in wanted.keys() & self._running}
        if elsewhere := [str(address) for address in wanted if str(address) not in found]:
            found |= await self._database.read(source_reports.load, elsewhere)
        return [(found[str(address)], wanted[address]) for address in sorted(wanted, key=str)]

    def _store(self, connection: sa.Connection, reports: dict[str, Report], held: Held) -> None:
        own = {address: each for address, each in reports.items() if partition_of(address) in held}
        source_reports.store(connection, own)
        self._leases.fence(connection, held)

    async def _addresses(self) -> Mapping[Address, Ends]:
        register = await self._database.read(self._registrar.current)
        if register is not self._register:
            wanted: dict[Address, dict[Line, list[End]]] = defaultdict(lambda: defaultdict(list))
            for entry in register.entries:
                for end in End:
                    if source := getattr(entry.line, end).source:
                        wanted[parse_address("source", source)][entry.line].append(end)
            self._register, self._wanted = register, wanted
        return self._wanted

    def _reconcile(self, wanted: Mapping[Address, Ends], held: Held) -> None:
        own = {address for address in wanted if partition_of(str(address)) in held}
        for address in self._running.keys() - own:
            self._running.pop(address).task.cancel()
        for address in own:
            if address not in self._running:
                self._running[address] = _Source(address, self._intake)
            self._running[address].serve(wanted[address])


@dataclass(frozen=True, eq=False)
class _Route:
    line: Line
    binding: Binding
    phases: PhaseWatch


class _Source:
    def __init__(self, address: Address, intake: Intake) -> None:
        self.routes: list[_Route] = []
        self._receiver, self._intake = Receiver(address), intake
        self._ends: Ends = {}
        self._routed: Configuration | None = None
        self._problems: list[tuple[str, InvalidValueError]] = []
        self._findings: dict[str, list[Finding]] = {}
        self._findings_s = -float("inf")
        self._counted = ingestion_pb2.Source()
        work = partial(self._receiver.run, self._deliver)
        self.task = asyncio.create_task(keep_running(f"source {address}", work))

    def serve(self, ends: Ends) -> None:
        if ends is not self._ends and ends != self._ends:
            self._routed, self.routes, self._problems, self._findings = None, [], [], {}
        self._ends = ends

    def report(self, findings_age_s: float) -> Report:
        receiver = self._receiver
        source = ingestion_pb2.Source(
            address=str(receiver.address),
            streaming=receiver.streaming,
            problems=filter(None, [receiver.problem]),
            connections=receiver.connections,
            frames_damaged=sum(framer.frames_damaged for framer in receiver.framers),
            bytes_skipped=sum(framer.bytes_skipped for framer in receiver.framers),
            latest_frame_time=wire.encode_time(receiver.latest_time),
            **asdict(receiver.decoder.counts),
        )
        for name in _DROPS:
            more = getattr(source, name) - getattr(self._counted, name)
            metrics.FRAMES_DROPPED.labels(name.partition("_")[2]).inc(max(more, 0))
        self._counted = source
        if time.monotonic() - self._findings_s >= findings_age_s:
            self._findings, self._findings_s = {}, time.monotonic()
            for route in self.routes:
                if found := route.phases.findings():
                    self._findings.setdefault(route.line.id, []).extend(found)
        return Report(source, {name: str(error) for name, error in self._problems}, self._findings)

    async def _deliver(self, readings: Readings) -> None:
        if readings.configuration is not self._routed:
            self._route(readings.configuration)
        channels = readings.configuration.layout.channels
        indexes = sorted({index for route in self.routes for index in route.binding.indexes})
        rows = zip(indexes, readings.trusted(indexes), strict=True)
        values = {index: row if channels[index].is_phasor else row.real for index, row in rows}
        parts = []
        for number, route in enumerate(self.routes):
            route.phases.add(values)
            parts.append(
                packed(frames_of(route.binding, route.line, readings.time, values), number)
            )
        if parts:
            line_ids = [route.line.id for route in self.routes]
            parcel = Parcel(line_ids, joined(parts, SENT), SOURCE_STREAM, corrected=True)
            name = f"source {self._receiver.address}"
            await persevere(name, partial(self._store, parcel))

    async def _store(self, parcel: Parcel) -> None:
        await (await self._intake.accept(parcel)).storage()

    def _route(self, configuration: Configuration) -> None:
        catalogue = Catalogue(configuration.layout.channels)
        self._routed, self.routes, self._problems = configuration, [], []
        for line, ends in self._ends.items():
            terminals = catalogue.with_stations({end: getattr(line, end) for end in ends})
            try:
                bindings = [catalogue.bind(terminal, end) for end, terminal in terminals.items()]
                if len(bindings) == 2 and bindings[0].repeats(bindings[1]):
                    raise InvalidValueError(
                        "receiving", "has the sending end's channels. Name its own."
                    )
                for binding in bindings:
                    _require_frequency(line, configuration, binding)
            except InvalidValueError as error:
                self._problems.append((line.id, error))
            else:
                self.routes += [_Route(line, each, PhaseWatch(each)) for each in bindings]


def _require_frequency(line: Line, configuration: Configuration, binding: Binding) -> None:
    pmu = configuration.pmus[configuration.layout.pmu_numbers[binding.channels["voltage"][0]]]
    # FNOM can say only 50 or 60, so it says nothing against a railway's 16.7.
    if line.frequency_hz in (50, 60) and pmu.frequency_hz != line.frequency_hz:
        problem = f"is {line.frequency_hz:g}, and {pmu.station!r} is a {pmu.frequency_hz} Hz PMU."
        raise InvalidValueError("frequency_hz", problem)
