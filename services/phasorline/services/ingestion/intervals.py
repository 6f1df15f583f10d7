"""When an interval has all the frames that it will get, and the sample that they make.

An interval closes once both ends have sent a frame `reorder_window_s` past its end. That rule reads
measurement time alone, so a replay behaves as live data does. Only a frame that never comes needs
the wall clock, to bound the wait for it.

Each interval is judged by its own neighbourhood, and by frames that came after its own. There is no
clock for the whole line, so history can be replayed beside live data, and a wild time stamp closes
nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from phasorline.core import End, Frames, Line, Samples, average, pair
from phasorline.core.arrays import TIME, BoolArray, IntArray
from phasorline.core.averaging import instants, interval, interval_starts

FRAME = np.dtype(
    [
        ("time_us", "<i8"),
        ("receiving", "?"),
        ("voltage", "<c16"),
        ("current", "<c16"),
        ("frequency_hz", "<f8"),
        ("arrival_s", "<f8"),
        ("stream", "<u4"),  # a random number for each call of WriteFrames, or `SOURCE_STREAM`
    ]
)
"""A frame as it is stored. Changing this takes a migration."""

FrameArray: TypeAlias = NDArray[np.void]

_MEASURED = ("voltage", "current", "frequency_hz")

SOURCE_STREAM = 0

MAX_REJECTED_ROWS = 100

MIN_HORIZON_US = 5_000_000
"""A frame says nothing of an interval whose closing time it passes by more than one interval, or
this if that is longer."""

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
    rejected: FrameArray
    """Some of the pairs of frames, if none had a voltage that could go into a sample."""
    waiting: FrameArray
    due_at_s: float | None
    """When the first open interval will have waited long enough."""


def starts_of(frames: FrameArray, line: Line) -> IntArray:
    """Return the start of each frame's interval."""
    return interval_starts(frames["time_us"].view(TIME), line).view(np.int64)


def closing_time(start_us: IntArray, line: Line) -> IntArray:
    """Return the time that both ends must reach for each interval to close."""
    return start_us + int(interval(line).astype(np.int64)) + round(line.reorder_window_s * 1e6)


def settle(frames: FrameArray, line: Line, clock: Clock, flush: range = range(0)) -> Settled:
    """Close the intervals that are complete or overdue, and those that start within `flush`."""
    frames = _distinct(frames)
    if not len(frames):
        return Settled(*_closed(frames, line), frames, None)
    time = frames["time_us"]
    starts, first, which = np.unique(
        starts_of(frames, line), return_index=True, return_inverse=True
    )
    closing = closing_time(starts, line)
    horizon = closing + max(int(interval(line).astype(np.int64)), MIN_HORIZON_US)
    opened_s = np.minimum.reduceat(frames["arrival_s"], first)
    fed_s = np.maximum.reduceat(frames["arrival_s"], first)

    complete = np.ones(len(starts), bool)
    for own in (frames[frames["receiving"]], frames[~frames["receiving"]]):
        reach = np.searchsorted(own["time_us"], horizon)
        complete &= np.searchsorted(own["time_us"], closing) < reach
        complete &= np.append(-np.inf, own["arrival_s"])[reach] >= opened_s

    # The frames still to come would take until `closing` to arrive, were they sent live.
    remaining_s = np.maximum(closing - time[np.searchsorted(time, horizon) - 1], 0) / 1e6
    since_s = np.where(fed_s < clock.started_s, clock.started_s + RESTART_GRACE_S, fed_s)
    due_s = since_s + remaining_s + line.pairing_wait_s

    closed = complete | (due_s <= clock.now_s) | ((starts >= flush.start) & (starts < flush.stop))
    # PMUs send in order of time, so once both ends complete an interval the earlier ones are over.
    from_sources = np.maximum.reduceat(frames["stream"], first) == SOURCE_STREAM
    closed |= from_sources & (starts < starts[complete & from_sources].max(initial=starts[0]))
    # Where a sender has moved on across a gap, an interval closes with the next one that it sent.
    # That keeps a record's samples in order, which the filter needs.
    same_sender = frames["stream"][first[1:] - 1] == frames["stream"][first[1:]]
    closed = _spread_back(closed, same_sender & (opened_s[1:] >= fed_s[:-1]))
    return Settled(
        *_closed(frames[closed[which]], line),
        waiting=frames[~closed[which]],
        due_at_s=None if closed.all() else float(due_s[~closed].min()),
    )


def _spread_back(closed: BoolArray, follows_next: BoolArray) -> BoolArray:
    decides = closed | np.append(~follows_next, True)
    index = np.where(decides, np.arange(len(closed)), len(closed))
    return closed[np.minimum.accumulate(index[::-1])[::-1]]


def _distinct(frames: FrameArray) -> FrameArray:
    """Sort by time and drop repeats as `pair` would, so that they cannot hold an interval open."""
    broken = ~(np.isfinite(frames["voltage"]) & np.isfinite(frames["current"]))
    identity = 2 * frames["time_us"] + frames["receiving"]
    order = np.lexsort((broken, identity))
    return frames[order[np.unique(identity[order], return_index=True)[1]]]


def packed(frames: Frames) -> FrameArray:
    result = np.zeros(len(frames), FRAME)
    result["time_us"] = instants(frames.time).view(np.int64)
    result["receiving"] = frames.end is End.RECEIVING
    for name in _MEASURED:
        result[name] = getattr(frames, name)
    return result


def unpacked(frames: FrameArray, line: Line) -> Iterator[Frames]:
    """Yield the sending end's frames, and then the receiving end's."""
    for end in End:
        own = frames[frames["receiving"] == (end is End.RECEIVING)]
        measured = {name: own[name] for name in _MEASURED}
        yield Frames(line_id=line.id, end=end, time=own["time_us"].view(TIME), **measured)


def _closed(frames: FrameArray, line: Line) -> tuple[Samples, FrameArray]:
    rows = pair(*unpacked(frames, line))
    samples = average(rows, line)
    if samples.frame_count.any():
        return samples, frames[:0]
    whole = rows[np.isfinite(sum(rows.phasors))]
    some = whole[:: len(whole) // MAX_REJECTED_ROWS + 1]
    return samples, np.concatenate([packed(own) for own in some.frames(line.id)])
