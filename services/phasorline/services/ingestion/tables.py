"""The ingestion service's tables. Times are microseconds since 1970."""

from typing import Any

import sqlalchemy as sa

from phasorline.services.database import KEY, metadata

COUNTS = ("frames_received", "frames_late", "frames_unused", "frames_waiting", "samples")
PHASOR_PARTS = tuple(f"{p}_{part}" for p in ("vs", "vr", "is", "ir") for part in ("real", "imag"))


def _line_key(**options: Any) -> sa.Column[Any]:
    return sa.Column("line_key", KEY, sa.ForeignKey("lines.key", ondelete="CASCADE"), **options)


lines = sa.Table(
    "lines",
    metadata,
    sa.Column("key", KEY, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("message", sa.LargeBinary, nullable=False),  # a phasorline.v1.Line
    *(sa.Column(name, sa.BigInteger, nullable=False, default=0) for name in COUNTS),
    sa.Column("latest_sample_us", sa.BigInteger),
    # No interval can close before a frame with this time comes, or the wall clock reaches this.
    sa.Column("closes_at_us", sa.BigInteger),
    sa.Column("due_at_s", sa.Double, index=True),
    # For the wiring check: the samples' position when the ends' settings last changed, and some
    # `intervals.FRAME`s of the latest intervals if those made no sample.
    sa.Column("wired_at_position", sa.BigInteger),
    sa.Column("rejected_frames", sa.LargeBinary),
    sqlite_autoincrement=True,
)

waiting_frames = sa.Table(
    "waiting_frames",
    metadata,
    sa.Column("key", KEY, primary_key=True),
    _line_key(nullable=False, index=True),
    sa.Column("frames", sa.LargeBinary, nullable=False),  # an array of `intervals.FRAME`
)

samples = sa.Table(
    "samples",
    metadata,
    _line_key(primary_key=True),
    sa.Column("time_us", sa.BigInteger, primary_key=True),
    sa.Column("position", sa.BigInteger, nullable=False, unique=True),
    sa.Column("frame_count", sa.BigInteger, nullable=False),
    *(sa.Column(name, sa.Double) for name in (*PHASOR_PARTS, "frequency_hz", "span_s")),
)

temperatures = sa.Table(
    "temperatures",
    metadata,
    _line_key(primary_key=True),
    sa.Column("time_us", sa.BigInteger, primary_key=True),
    sa.Column("conductor_temp_c", sa.Double),
)

deleted_lines = sa.Table(
    "deleted_lines",
    metadata,
    sa.Column("position", sa.BigInteger, primary_key=True, autoincrement=False),  # among samples'
    sa.Column("line_id", sa.Text, nullable=False),
)

line_changes = sa.Table(
    "line_changes",
    metadata,
    sa.Column("key", KEY, primary_key=True),
    sa.Column("line_id", sa.Text, nullable=False, index=True),
    sa.Column("message", sa.LargeBinary, nullable=False),  # a phasorline.v1.LineChange
)
