"""Writing times: ISO 8601, in UTC."""

import numpy as np
from numpy.typing import NDArray

from phasorline.core.arrays import TimeArray


def format_times(time: TimeArray) -> NDArray[np.str_]:
    """Spell times alike, with as many decimals as any of them needs."""
    micros = time.view(np.int64)
    if not np.any(micros % 1_000_000):
        return np.datetime_as_string(time, "s", "UTC")
    return np.datetime_as_string(time, "us" if np.any(micros % 1000) else "ms", "UTC")


def format_time(time: np.datetime64) -> str:
    """Spell one time."""
    return str(format_times(np.array([time], "datetime64[us]"))[0])
