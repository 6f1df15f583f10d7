"""Data frames with their configuration: their times, their values, and which can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from phasorline.core.arrays import TIME, BoolArray, ComplexArray, IntArray, TimeArray
from phasorline.core.c37118.configuration import Configuration
from phasorline.core.c37118.framing import Bytes, field
from phasorline.core.kernels.c37118 import decode

# Bits of STAT.
DATA_ERROR = 0xC000
NOT_SYNCHRONISED = 0x2000
SORTED_BY_ARRIVAL = 0x1000
CONFIGURATION_CHANGE = 0x0400
UNLOCKED = 0x0030

WORST_PMU_TIME_QUALITY = 3
"""A locked clock that vouches for 10 µs, which is 3 mrad at 50 Hz."""

WORST_MESSAGE_TIME_QUALITY = 4
"""A clock that has lost its lock, and still vouches for 1 µs."""


@dataclass(frozen=True, eq=False)
class Readings:
    configuration: Configuration
    frames: Bytes

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, rows: slice | BoolArray) -> "Readings":
        return Readings(self.configuration, self.frames[rows])

    @cached_property
    def time(self) -> TimeArray:
        """NaT where FRACSEC passes a second."""
        base = self.configuration.time_base
        fraction = field(self.frames, 11, 3)
        micros = field(self.frames, 6, 4) * 1_000_000 + (fraction * 1_000_000 + base // 2) // base
        return np.where(fraction <= base, micros.view(TIME), np.datetime64("NaT", "us"))

    @cached_property
    def stat(self) -> IntArray:
        """A row for each PMU, as in the two masks below."""
        places = self.configuration.layout.stat_places
        return (self.frames[:, places].astype(np.int64) << 8 | self.frames[:, places + 1]).T

    @cached_property
    def invalid(self) -> BoolArray:
        invalid: BoolArray = self.stat & DATA_ERROR != 0
        return invalid

    @cached_property
    def unsynchronised(self) -> BoolArray:
        unsynchronised: BoolArray = (
            (self.stat & (NOT_SYNCHRONISED | SORTED_BY_ARRIVAL | UNLOCKED) != 0)
            | (self.stat >> 6 & 7 > WORST_PMU_TIME_QUALITY)
            | (self.frames[:, 10] & 15 > WORST_MESSAGE_TIME_QUALITY)
        )
        return unsynchronised

    def values(self, channels: Sequence[int] | slice = slice(None)) -> ComplexArray:
        """Return a row for each channel, as it was sent."""
        layout = self.configuration.layout
        chosen = channels if isinstance(channels, slice) else np.array(channels, np.int64)
        columns = layout.places, layout.encodings, layout.scales, layout.offsets
        places, encodings, scales, offsets = (column[chosen] for column in columns)
        return decode(self.frames, places, encodings, scales, offsets)  # type: ignore[arg-type]

    def trusted(self, channels: Sequence[int]) -> ComplexArray:
        """Return the values, with NaN where their PMU was invalid or not synchronised."""
        values = self.values(channels)
        pmus = self.configuration.layout.pmu_numbers[list(channels)]
        values[self.invalid[pmus] | self.unsynchronised[pmus]] = np.nan
        return values


def joined(parts: Sequence[Readings]) -> list[Readings]:
    """Join the neighbours that share a configuration."""
    runs = (list(run) for _, run in groupby(parts, lambda part: id(part.configuration)))
    return [
        Readings(run[0].configuration, np.concatenate([part.frames for part in run]))
        if len(run) > 1
        else run[0]
        for run in runs
    ]
