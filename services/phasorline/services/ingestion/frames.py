"""Storing frames until their interval closes.

One transaction stores a request's frames, or the samples that they complete. A frame that was
acknowledged is therefore in the database, in one form or the other, whenever the process ends.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import sqlalchemy as sa

from phasorline.core import Line, Terminal
from phasorline.core.channels import conversion
from phasorline.services.ingestion import lines, samples, tables
from phasorline.services.ingestion.intervals import (
    FRAME,
    Clock,
    FrameArray,
    closing_time,
    packed,
    settle,
    starts_of,
    unpacked,
)
from phasorline.services.ingestion.lines import StoredLine
from phasorline.services.ingestion.tables import waiting_frames

_AS_SENT = Terminal()


def write(
    connection: sa.Connection, by_line: Mapping[str, FrameArray], clock: Clock, *, corrected: bool
) -> tuple[int, list[str]]:
    """Store frames, and return how many came late and which lines are unknown."""
    total_late, known = 0, lines.find(connection, by_line, lock=True)
    for line_id, stored in known.items():
        received = by_line[line_id] if corrected else _corrected(by_line[line_id], stored.line)
        frames = _on_time(connection, stored, received)
        frames["arrival_s"] = clock.now_s
        late = len(received) - len(frames)
        changes = _admit(connection, stored, frames, clock) if len(frames) else {}
        _update(
            connection,
            stored,
            frames_received=stored.row.frames_received + len(received),
            frames_late=stored.row.frames_late + late,
            **changes,
        )
        total_late += late
    return total_late, [line_id for line_id in by_line if line_id not in known]


def close(connection: sa.Connection, line_id: str, clock: Clock, flush: range = range(0)) -> None:
    """Close a line's overdue intervals, and any that start within `flush`."""
    stored = lines.get(connection, line_id, lock=True)
    _update(connection, stored, **_settle(connection, stored, np.empty(0, FRAME), clock, flush))


def overdue_lines(connection: sa.Connection, now_s: float) -> Sequence[str]:
    query = sa.select(tables.lines.c.id).where(tables.lines.c.due_at_s <= now_s)
    return connection.scalars(query).all()


def _corrected(frames: FrameArray, line: Line) -> FrameArray:
    if line.sending == line.receiving == _AS_SENT or not len(frames):
        return frames
    ends = (
        conversion.corrected(own, getattr(line, own.end), line) for own in unpacked(frames, line)
    )
    result = np.concatenate([packed(own) for own in ends])
    result["stream"] = frames["stream"][0]
    return result


def _on_time(connection: sa.Connection, stored: StoredLine, frames: FrameArray) -> FrameArray:
    """Return the frames whose interval has no sample yet."""
    starts = starts_of(frames, stored.line)
    latest = stored.row.latest_sample_us
    if latest is None or not np.any(starts <= latest):
        return frames
    closed = samples.existing(connection, stored.key, np.unique(starts[starts <= latest]))
    return frames[~np.isin(starts, closed)]


def _admit(
    connection: sa.Connection, stored: StoredLine, frames: FrameArray, clock: Clock
) -> dict[str, object]:
    row, line = stored.row, stored.line
    closes_at_us = int(closing_time(starts_of(frames, line), line).min())
    due_at_s = clock.now_s + line.pairing_wait_s
    if row.frames_waiting:
        closes_at_us, due_at_s = min(closes_at_us, row.closes_at_us), min(due_at_s, row.due_at_s)
    if frames["time_us"].max() >= closes_at_us:
        return _settle(connection, stored, frames, clock)
    # Nothing can close, so the frames that wait already need not be read.
    _append(connection, stored, frames)
    return {
        "frames_waiting": row.frames_waiting + len(frames),
        "closes_at_us": closes_at_us,
        "due_at_s": due_at_s,
    }


def _settle(
    connection: sa.Connection,
    stored: StoredLine,
    new: FrameArray,
    clock: Clock,
    flush: range = range(0),
) -> dict[str, object]:
    """Close what can be closed, and return the changes to the line's row."""
    row, line = stored.row, stored.line
    own = waiting_frames.c.line_key == stored.key
    blobs = connection.scalars(
        sa.select(waiting_frames.c.frames).where(own).order_by(waiting_frames.c.key)
    )
    frames = np.frombuffer(b"".join([*blobs, new.tobytes()]), FRAME)
    settled = settle(frames, line, clock, flush)
    waiting, closed = settled.waiting, settled.samples

    if len(waiting) == len(frames):
        _append(connection, stored, new)
    else:
        connection.execute(waiting_frames.delete().where(own))
        _append(connection, stored, waiting)
    samples.store(connection, stored.key, closed)

    unused = len(frames) - len(waiting) - 2 * int(closed.frame_count.sum())
    latest = [*closed.time[-1:].view(np.int64).tolist(), row.latest_sample_us]
    closing = closing_time(starts_of(waiting[:1], line), line).tolist()
    judged = closed.frame_count.any() or len(settled.rejected)
    return {
        **({"rejected_frames": settled.rejected.tobytes() or None} if judged else {}),
        "frames_unused": row.frames_unused + unused,
        "frames_waiting": len(waiting),
        "samples": row.samples + len(closed),
        "latest_sample_us": max((time for time in latest if time is not None), default=None),
        "closes_at_us": closing[0] if closing else None,
        "due_at_s": settled.due_at_s,
    }


def _append(connection: sa.Connection, stored: StoredLine, frames: FrameArray) -> None:
    if len(frames):
        values = {"line_key": stored.key, "frames": frames.tobytes()}
        connection.execute(waiting_frames.insert(), values)


def _update(connection: sa.Connection, stored: StoredLine, **values: object) -> None:
    connection.execute(tables.lines.update().where(tables.lines.c.key == stored.key), values)
