"""Receiving the IEEE C37.118 streams that lines name, and turning them into the lines' frames."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from phasorline.client import wire
from phasorline.core import End, Finding, InvalidValueError, Line
from phasorline.core.c37118.address import Address, parse_address
from phasorline.core.c37118.configuration import Configuration
from phasorline.core.c37118.readings import Readings
from phasorline.core.channels.conversion import frames_of
from phasorline.core.channels.recognition import Binding, Catalogue
from phasorline.core.wiring.phases import PhaseWatch
from phasorline.services.background import Signal, keep_running, persevere
from phasorline.services.database import Database
from phasorline.services.ingestion import lines
from phasorline.services.ingestion.intervals import SOURCE_STREAM, FrameArray, packed
from phasorline.services.pmu.receiver import Receiver
from phasorline.v1 import ingestion_pb2, line_pb2

Write = Callable[[Mapping[str, FrameArray]], Awaitable[object]]


class Sources:
    """Keeps one receiver running for each address, however many lines name it."""

    def __init__(self, database: Database, write: Write) -> None:
        self.changes = Signal()
        self._database, self._write = database, write
        self._running: dict[Address, _Source] = {}
        self._lines: dict[bytes, Line | None] = {}

    async def follow_lines(self) -> None:
        try:
            while True:
                changed = self.changes.subscribe()
                self._reconcile(
                    await persevere("sources", partial(self._database.read, lines.messages))
                )
                await changed()
        finally:
            self._reconcile([])

    def statuses(self, shown: Callable[[str], bool]) -> list[ingestion_pb2.Source]:
        """Return the sources of the lines that may be shown, with no word of the others."""
        found = (source.status(shown) for source in self._running.values())
        return sorted((each for each in found if each.line_ids), key=lambda each: each.address)

    def findings(self, line_id: str) -> list[Finding]:
        """Return what a line's three phases show."""
        routes = [
            r for source in self._running.values() for r in source.routes if r.line.id == line_id
        ]
        return [finding for route in routes for finding in route.phases.findings()]

    def _reconcile(self, messages: list[bytes]) -> None:
        if set(messages) == set(self._lines):
            return
        self._lines = {m: self._lines[m] if m in self._lines else _with_source(m) for m in messages}
        wanted: dict[Address, dict[Line, list[End]]] = defaultdict(lambda: defaultdict(list))
        for line in filter(None, self._lines.values()):
            for end in End:
                if source := getattr(line, end).source:
                    wanted[parse_address("source", source)][line].append(end)
        for address in set(self._running) - set(wanted):
            self._running.pop(address).task.cancel()
        for address, ends in wanted.items():
            if address not in self._running:
                self._running[address] = _Source(address, self._write)
            self._running[address].serve(ends)


def _with_source(serialised: bytes) -> Line | None:
    message = line_pb2.Line.FromString(serialised)
    return wire.decode_line(message) if message.sending.source or message.receiving.source else None


@dataclass(frozen=True, eq=False)
class _Route:
    line: Line
    binding: Binding
    phases: PhaseWatch


class _Source:
    def __init__(self, address: Address, write: Write) -> None:
        self.routes: list[_Route] = []
        self._receiver, self._write = Receiver(address), write
        self._ends: Mapping[Line, list[End]] = {}
        self._routed: Configuration | None = None
        self._problems: list[tuple[str, InvalidValueError]] = []
        work = partial(self._receiver.run, self._deliver)
        self.task = asyncio.create_task(keep_running(f"source {address}", work))

    def serve(self, ends: Mapping[Line, list[End]]) -> None:
        if ends != self._ends:
            self._ends, self._routed, self.routes, self._problems = ends, None, [], []

    def status(self, shown: Callable[[str], bool]) -> ingestion_pb2.Source:
        receiver = self._receiver
        problems = [f"line {name}: {error}" for name, error in self._problems if shown(name)]
        return ingestion_pb2.Source(
            address=str(receiver.address),
            line_ids=sorted(line.id for line in self._ends if shown(line.id)),
            streaming=receiver.streaming,
            problems=[*filter(None, [receiver.problem]), *problems],
            connections=receiver.connections,
            frames_damaged=sum(framer.frames_damaged for framer in receiver.framers),
            bytes_skipped=sum(framer.bytes_skipped for framer in receiver.framers),
            latest_frame_time=wire.encode_time(receiver.latest_time),
            **asdict(receiver.decoder.counts),
        )

    async def _deliver(self, readings: Readings) -> None:
        if readings.configuration is not self._routed:
            self._route(readings.configuration)
        channels = readings.configuration.layout.channels
        indexes = sorted({index for route in self.routes for index in route.binding.indexes})
        rows = zip(indexes, readings.trusted(indexes), strict=True)
        values = {index: row if channels[index].is_phasor else row.real for index, row in rows}
        parts = defaultdict(list)
        for route in self.routes:
            route.phases.add(values)
            frames = packed(frames_of(route.binding, route.line, readings.time, values))
            frames["stream"] = SOURCE_STREAM
            parts[route.line.id].append(frames)
        if by_line := {line_id: np.concatenate(own) for line_id, own in parts.items()}:
            await persevere(f"source {self._receiver.address}", partial(self._write, by_line))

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
