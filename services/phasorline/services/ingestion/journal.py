"""The frames of open intervals, in the database.

Any replica appends batches to a partition's journal. The one that holds the partition reads them in
order and marks them as arrived. Once most of what is stored has gone into samples, it stores the
rest as a checkpoint and deletes those batches. So each frame is written little more than once, and
whoever takes the partition over finds every frame that was acknowledged.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sqlalchemy as sa

from phasorline.services import sql
from phasorline.services.database import Row
from phasorline.services.ingestion.frames import SENT, WAITING, FrameArray, joined, stamped
from phasorline.services.ingestion.tables import batches, checkpoints, remarks

ACCEPTED, ARRIVED = "accepted", "arrived"
"""The signals for new batches, and for their having been read."""

_CHECKPOINT_FRAMES = 100_000  # in one row
_REMARK_S = 3600
_NEW = batches.c.arrival_s.is_(None)


@dataclass
class Remark:
    """What a sender is to be told of one delivery, beyond that it is stored."""

    frames_late: int = 0
    overfull_line_id: str | None = None


@dataclass(frozen=True, eq=False)
class Intray:
    """The batches that are next in turn."""

    keys: list[int] = field(default_factory=list)
    rest_accepted_s: float | None = None
    """When the first of those that are left behind was accepted."""


def intray(connection: sa.Connection, partitions: Collection[int], max_frames: int) -> Intray:
    query = sa.select(batches.c.key, batches.c.frame_count, batches.c.accepted_s)
    query = query.where(_NEW, sql.among(connection, batches.c.partition, partitions))
    keys: list[int] = []
    for key, frame_count, accepted_s in connection.execute(query.order_by(batches.c.key)):
        if max_frames <= 0:
            return Intray(keys, accepted_s)
        keys.append(key)
        max_frames -= frame_count
    return Intray(keys)


def receive(
    connection: sa.Connection, keys: list[int], after_s: float
) -> tuple[Sequence[Row], FrameArray]:
    """Mark batches as arrived, a microsecond apart, and return them with their frames."""
    if not keys:
        return [], np.empty(0, WAITING)
    arrival_s = after_s + (batches.c.key - (keys[0] - 1)) * sa.literal(1e-6, sa.Double)
    mark = batches.update().where(_NEW, sql.among(connection, batches.c.key, keys))
    rows = connection.execute(mark.values(arrival_s=arrival_s).returning(batches))
    in_order = sorted(rows, key=lambda row: row.key)
    return in_order, _frames_in(in_order)


def recover(connection: sa.Connection, partition: int) -> tuple[FrameArray, int]:
    """Return all that has arrived and is still stored, and the number of rows that it takes."""
    saved = sa.select(checkpoints.c.frames).filter_by(partition=partition)
    parts = connection.scalars(saved.order_by(checkpoints.c.key)).all()
    since = batches.select().where(~_NEW, batches.c.partition == partition)
    rows = connection.execute(since.order_by(batches.c.arrival_s)).all()
    return joined([*parts, _frames_in(rows)], WAITING), len(parts) + len(rows)


def checkpoint(connection: sa.Connection, waiting: Mapping[int, FrameArray]) -> None:
    """Store the frames that wait in some partitions, in place of all that has arrived there."""
    for table, which in ((batches, ~_NEW), (checkpoints, sa.true())):
        own = sql.among(connection, table.c.partition, waiting)
        connection.execute(table.delete().where(own, which))
    parts = [
        (partition, frames[first : first + _CHECKPOINT_FRAMES].tobytes())
        for partition, frames in waiting.items()
        for first in range(0, len(frames), _CHECKPOINT_FRAMES)
    ]
    columns: sql.Columns = {
        "partition": [part[0] for part in parts],
        "frames": [part[1] for part in parts],
    }
    sql.insert_columns(connection, checkpoints, columns)


def leave_remarks(
    connection: sa.Connection, by_delivery: Mapping[int, Remark], now_s: float
) -> None:
    if by_delivery:
        connection.execute(remarks.delete().where(remarks.c.made_s < now_s - _REMARK_S))
        rows = [{"delivery": key, "made_s": now_s, **vars(x)} for key, x in by_delivery.items()]
        connection.execute(remarks.insert(), rows)


def arrived(connection: sa.Connection, deliveries: Collection[int]) -> dict[int, Remark]:
    """Return those of the deliveries whose batches have all arrived."""
    under_way = connection.scalars(sa.select(batches.c.delivery).where(_NEW).distinct())
    found = {delivery: Remark() for delivery in set(deliveries).difference(under_way)}
    if found:
        own = sql.among(connection, remarks.c.delivery, found)
        for row in connection.execute(remarks.select().where(own)):
            found[row.delivery].frames_late += row.frames_late
            if row.overfull_line_id:
                found[row.delivery].overfull_line_id = row.overfull_line_id
    return found


def _frames_in(rows: Sequence[Row]) -> FrameArray:
    counts = [row.frame_count for row in rows]
    return stamped(
        joined([row.frames for row in rows], SENT),
        np.repeat([row.arrival_s for row in rows], counts),
        np.repeat([row.stream for row in rows], counts),
    )
