"""Times as text: ISO 8601, written in UTC."""

from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from phasorline.core.arrays import TimeArray


def parse_time(text: str) -> np.datetime64:
    """Read one time. Without a zone it is UTC."""
    time = datetime.fromisoformat(text)
    if time.tzinfo:
        time = time.astimezone(UTC).replace(tzinfo=None)
    return np.datetime64(time, "us")


def format_times(time: TimeArray) -> NDArray[np.str_]:
    """Spell times alike, with as many decimals as any of them needs."""
    micros = time.view(np.int64)
    if not np.any(micros % 1_000_000):
        return np.datetime_as_string(time, "s", "UTC")
    return np.datetime_as_string(time, "us" if np.any(micros % 1000) else "ms", "UTC")


def format_time(time: np.datetime64) -> str:
    """Spell one time."""
    return str(format_times(np.array([time], "datetime64[us]"))[0])
