"""When an interval has all the frames that it will get, and the sample that they make.

An interval closes once both ends have sent a frame `reorder_window_s` past its end. That rule reads
measurement time alone, so a replay behaves as live data does. Only a frame that never comes needs
the wall clock, to bound the wait for it.

Each interval is judged by its own neighbourhood and there is no clock for the whole line. History
can thus be replayed beside live data, and a wild time stamp closes nothing.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from phasorline.core import End, Frames, Line, Samples, average, pair
from phasorline.core.arrays import TIME, IntArray
from phasorline.core.averaging import interval, interval_starts

FRAME = np.dtype(
    [
        ("time_us", "<i8"),
        ("receiving", "?"),
        ("voltage", "<c16"),
        ("current", "<c16"),
        ("frequency_hz", "<f8"),
        ("arrival_s", "<f8"),
    ]
)
"""A frame as it is stored. Changing this takes a migration."""

FrameArray: TypeAlias = NDArray[np.void]

HORIZON_US = 3_600_000_000
"""A frame further ahead than this says nothing of an interval."""

RESTART_GRACE_S = 15.0
"""After a restart, senders get this long to reconnect before the wait for their frames begins."""


@dataclass(frozen=True)
class Clock:
    """The wall clock, in seconds since 1970."""

    now_s: float
    started_s: float


@dataclass(frozen=True, eq=False)
class Settled:
    """The samples of the intervals that closed, and the frames of those that did not."""

    samples: Samples
    waiting: FrameArray
    due_at_s: float | None
    """When the first open interval will have waited long enough."""


def starts_of(frames: FrameArray, line: Line) -> IntArray:
    """Return the start of each frame's interval."""
    return interval_starts(frames["time_us"].view(TIME), line).view(np.int64)


def closing_time(start_us: IntArray, line: Line) -> IntArray:
    """Return the time that both ends must reach for each interval to close."""
    return start_us + int(interval(line).astype(np.int64)) + round(line.reorder_window_s * 1e6)


def settle(frames: FrameArray, line: Line, clock: Clock | None) -> Settled:
    """Close the intervals that are complete or overdue. Without a clock, close them all."""
    frames = _distinct(frames)
    if clock is None or not len(frames):
        return Settled(_samples(frames, line), frames[:0], None)
    time = frames["time_us"]
    starts, first, which = np.unique(
        starts_of(frames, line), return_index=True, return_inverse=True
    )
    closing = closing_time(starts, line)

    complete = np.ones(len(starts), bool)
    for own in (time[frames["receiving"]], time[~frames["receiving"]]):
        complete &= np.searchsorted(own, closing) < np.searchsorted(own, closing + HORIZON_US)

    # The frames still to come would take until `closing` to arrive, were they sent live.
    arrival_s = np.maximum.reduceat(frames["arrival_s"], first)
    arrival_s[arrival_s < clock.started_s] = clock.started_s + RESTART_GRACE_S
    latest = time[np.searchsorted(time, closing + HORIZON_US) - 1]
    due_s = arrival_s + np.maximum(closing - latest, 0) / 1e6 + line.pairing_wait_s

    closed = complete | (due_s <= clock.now_s)
    return Settled(
        samples=_samples(frames[closed[which]], line),
        waiting=frames[~closed[which]],
        due_at_s=None if closed.all() else float(due_s[~closed].min()),
    )


def _distinct(frames: FrameArray) -> FrameArray:
    """Sort by time and drop repeats as `pair` would, so that they cannot hold an interval open."""
    broken = ~(np.isfinite(frames["voltage"]) & np.isfinite(frames["current"]))
    identity = 2 * frames["time_us"] + frames["receiving"]
    order = np.lexsort((broken, identity))
    return frames[order[np.unique(identity[order], return_index=True)[1]]]


def _samples(frames: FrameArray, line: Line) -> Samples:
    sending, receiving = (
        Frames(
            line_id=line.id,
            end=end,
            time=own["time_us"].view(TIME),
            voltage=own["voltage"],
            current=own["current"],
            frequency_hz=own["frequency_hz"],
        )
        for end, own in zip(
            End, (frames[~frames["receiving"]], frames[frames["receiving"]]), strict=True
        )
    )
    return average(pair(sending, receiving), line)
