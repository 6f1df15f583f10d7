"""A line's measurements from files of any format, in order of time and in bounded memory."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from phasorline.core import End, Finding, InvalidValueError, Line, Samples, average, check_wiring
from phasorline.core.arrays import ComplexArray, FloatArray
from phasorline.core.averaging import interval_starts
from phasorline.core.channels.conversion import frames_of
from phasorline.core.channels.recognition import Binding, UnclearError
from phasorline.core.search import Progress
from phasorline.core.wiring.findings import with_settings
from phasorline.core.wiring.phases import PhaseWatch
from phasorline.core.wiring.summary import Excerpts
from phasorline.files.assignment import assign
from phasorline.files.formats import open_streams
from phasorline.files.spool import Spool
from phasorline.files.stream import Stream
from phasorline.files.text import FileError, FilePath
from phasorline.files.times import format_time

_TEMPERATURE = "temperature"


@contextmanager
def recording(
    paths: Sequence[FilePath], line: Line, progress: Progress | None = None
) -> Iterator["Recording"]:
    """Read files that hold both ends, one end each, or several periods."""
    streams = [stream for path in paths for stream in open_streams(path, line.file)]
    with Spool() as spool:
        yield Recording(spool, assign(streams, line), line, progress)


class Recording:
    def __init__(
        self, spool: Spool, held: dict[Stream, list[Binding]], line: Line, progress: Progress | None
    ) -> None:
        self.name = ", ".join(dict.fromkeys(os.fspath(stream.path) for stream in held))
        self.sources = {
            binding.end: (stream, binding)
            for stream, bindings in reversed(held.items())
            for binding in bindings
        }
        """The first stream of each end."""
        self.line = with_settings(line, {e: vars(b.terminal) for e, (_, b) in self.sources.items()})
        """The line, with what was recognised filled in."""
        self._spool = spool
        self._watches: list[PhaseWatch] = []
        self._excerpts = Excerpts()
        for stream, bindings in held.items():
            try:
                self._read(stream, bindings, progress)
            except InvalidValueError as error:
                raise FileError(stream.path, str(error)) from error
        self._require_overlap()

    def rows(self) -> Iterator[Samples]:
        """Yield the paired rows, in parts that split no interval."""
        self._excerpts = Excerpts()
        waiting: list[Samples] = []
        for time, series in self._spool.windows():
            sending, receiving = (series[end] for end in End)
            rows = Samples(
                time=time,
                sending_voltage=_complex(sending[0:2]),
                sending_current=_complex(sending[2:4]),
                receiving_voltage=_complex(receiving[0:2]),
                receiving_current=_complex(receiving[2:4]),
                frequency_hz=np.where(np.isnan(sending[4]), receiving[4], sending[4]),
                conductor_temp_c=series[_TEMPERATURE][0] if _TEMPERATURE in series else np.empty(0),
            )
            self._excerpts.add(rows)
            starts = interval_starts(time, self.line)
            if cut := int(np.searchsorted(starts, starts[-1])):
                yield Samples.concatenate([*waiting, rows[:cut]])
                waiting = []
            waiting.append(rows[cut:])
        yield Samples.concatenate(waiting)

    def samples(self) -> Iterator[Samples]:
        return (average(rows, self.line) for rows in self.rows())

    def findings(self) -> list[Finding] | None:
        """Return what `check_wiring` does, or first what three phases show."""
        if of_phases := [finding for watch in self._watches for finding in watch.findings()]:
            return list(dict.fromkeys(of_phases))
        if self._excerpts.rows is None:
            for _ in self.rows():
                pass
        assert self._excerpts.rows is not None
        return check_wiring(self._excerpts.rows, self.line)

    def _read(self, stream: Stream, bindings: list[Binding], progress: Progress | None) -> None:
        temperature = temperature_channel(stream, self.line.file.temperature)
        indexes = {index for binding in bindings for index in binding.indexes} | {temperature}
        watches = [PhaseWatch(binding) for binding in bindings]
        self._watches += watches
        source = self._spool.new_source(stream.path)
        for block in stream.blocks(sorted(n for n in indexes if n is not None), progress):
            for binding, watch in zip(bindings, watches, strict=True):
                watch.add(block.values)
                frames = frames_of(binding, self.line, block.time, block.values)
                voltage, current, frequency = frames.voltage, frames.current, frames.frequency_hz
                if block.frequency_hz is not None and not binding.terminal.frequency:
                    frequency = block.frequency_hz
                columns = [voltage.real, voltage.imag, current.real, current.imag, frequency]
                self._spool.add(source, binding.end, frames.time, block.lines, columns)
            if temperature is not None:
                temp_c = celsius(stream, temperature, block.values[temperature].real)
                self._spool.add(source, _TEMPERATURE, block.time, block.lines, [temp_c])

    def _require_overlap(self) -> None:
        sending, receiving = periods = [self._spool.period(end) for end in End]
        if sending is None or receiving is None:
            empty = self.sources[End.SENDING if sending is None else End.RECEIVING][0]
            raise FileError(empty.path, "has a header and no rows that can be used.")
        if max(sending[0], receiving[0]) > min(sending[1], receiving[1]):
            first, second = (" to ".join(map(format_time, period)) for period in periods)  # type: ignore[arg-type]
            raise FileError(
                self.name,
                f"the two ends share no time: one covers {first}, and the other {second}.\n"
                "Give files of one period. If the clocks differ, set an end's time_offset_s.",
            )


def temperature_channel(stream: Stream, name: str | None) -> int | None:
    """Return the channel of the conductor's temperature, if the stream has one."""
    catalogue = stream.catalogue
    if name is None:
        return catalogue.only("temperature", range(len(stream.channels)))
    try:
        return catalogue.find("file.temperature", name)
    except UnclearError:
        raise
    except InvalidValueError:  # a day without the sensor can still be estimated
        return None


def celsius(stream: Stream, index: int, values: FloatArray) -> FloatArray:
    return (values - 32) / 1.8 if stream.catalogue.meanings[index].unit == "F" else values


def _complex(parts: FloatArray) -> ComplexArray:
    return np.ascontiguousarray(parts.T).view(np.complex128)[:, 0]
