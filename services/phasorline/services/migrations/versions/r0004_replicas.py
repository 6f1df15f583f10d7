"""Partitions with leases, journals of frames, retention, and each line's latest estimate."""

import time
import uuid
import zlib
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_PARTITIONS = 32
_COUNTS = ("frames_received", "frames_late", "frames_unused", "frames_waiting", "samples")
_PHASORS = [f"{p}_{part}" for p in ("vs", "vr", "is", "ir") for part in ("real", "imag")]
_VALUES = ["r_ohm", "x_ohm", "g_siemens", "b_siemens", "conductor_temp_c", "conductor_temp_std_c"]


def upgrade() -> None:
    _shared()
    _journals()
    _samples()
    _lines()
    _estimates()
    _followed()
    with op.batch_alter_table("jobs") as jobs:
        jobs.add_column(sa.Column("holder", _KEY))
        jobs.add_column(sa.Column("attempts", sa.Integer, nullable=False, server_default="0"))
    if op.get_bind().dialect.name == "postgresql":
        # Measurements do not compress, and these tables turn over every second.
        for table, column in (
            ("batches", "frames"),
            ("checkpoints", "frames"),
            ("filters", "memory"),
        ):
            op.execute(f"ALTER TABLE {table} ALTER {column} SET STORAGE EXTERNAL")
            op.execute(
                f"ALTER TABLE {table} SET (vacuum_truncate = off, toast.vacuum_truncate = off)"
            )


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _primary(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _key() -> sa.Column[Any]:
    return sa.Column("key", _KEY, primary_key=True)


def _run(statement: str, parameters: Any = None) -> Any:
    return op.get_bind().execute(sa.text(statement), parameters)


def _shared() -> None:
    op.create_table(
        "replicas",
        _key(),
        *_required(sa.Text, "service", "session_name"),
        *_required(sa.Double, "expires_s"),
        sqlite_autoincrement=True,
    )
    leases = op.create_table(
        "leases",
        _primary("service", sa.Text),
        _primary("partition", sa.SmallInteger),
        sa.Column("holder", _KEY, sa.ForeignKey("replicas.key", ondelete="SET NULL")),
        *_required(sa.BigInteger, "term"),
    )
    op.bulk_insert(
        leases,
        [
            {"service": service, "partition": partition, "term": 0}
            for service in ("ingestion", "estimation")
            for partition in range(_PARTITIONS)
        ],
    )
    op.create_table(
        "horizons",
        _primary("name", sa.Text),
        *_required(sa.BigInteger, "thinned", "dropped", "expired"),
    )
    _run("INSERT INTO horizons SELECT name, 0, 0, 0 FROM feeds")
    op.create_table(
        "marks",
        _primary("name", sa.Text),
        _primary("stored_s", sa.Double),
        *_required(sa.BigInteger, "position"),
    )
    _run("INSERT INTO feeds VALUES ('lines', :epoch, 0)", {"epoch": uuid.uuid4().hex})


def _journals() -> None:
    op.create_table(
        "batches",
        _key(),
        *_required(sa.SmallInteger, "partition"),
        *_required(sa.BigInteger, "delivery", "stream"),
        *_required(sa.Double, "accepted_s"),
        sa.Column("arrival_s", sa.Double),
        *_required(sa.Integer, "frame_count"),
        *_required(sa.LargeBinary, "frames"),
        *_required(sa.BigInteger, "flush_line_key", "flush_start_us", "flush_stop_us"),
        sqlite_autoincrement=True,
    )
    new = sa.text("arrival_s IS NULL")
    op.create_index("ix_batches_new", "batches", ["key"], sqlite_where=new, postgresql_where=new)
    checkpoints = op.create_table(
        "checkpoints",
        _key(),
        *_required(sa.SmallInteger, "partition"),
        *_required(sa.LargeBinary, "frames"),
    )
    op.create_table(
        "remarks",
        _key(),
        sa.Column("delivery", sa.BigInteger, nullable=False, index=True),
        sa.Column("made_s", sa.Double, nullable=False, index=True),
        *_required(sa.Integer, "frames_late"),
        sa.Column("overfull_line_id", sa.Text),
    )
    op.create_table(
        "sources",
        _primary("address", sa.Text),
        *_required(sa.Double, "reported_s"),
        *_required(sa.Text, "report"),
    )
    query = "SELECT id, line_key, frames FROM waiting_frames w JOIN lines ON line_key = lines.key"
    for line_id, key, frames in _run(f"{query} ORDER BY w.key").all():
        # A frame had 61 bytes. Its line's key now follows the eight of its time.
        old = np.frombuffer(frames, np.uint8).reshape(-1, 61)
        keys = np.full((len(old), 1), key, "<u4").view(np.uint8)
        converted = np.hstack([old[:, :8], keys, old[:, 8:]]).tobytes()
        op.bulk_insert(checkpoints, [{"partition": _partition(line_id), "frames": converted}])
    op.drop_table("waiting_frames")


def _partition(line_id: str) -> int:
    return zlib.crc32(line_id.encode()) % _PARTITIONS


def _samples() -> None:
    op.create_table(
        "partitioned_samples",
        _primary("line_key", _KEY),
        _primary("time_us", sa.BigInteger),
        sa.Column("position", sa.BigInteger, nullable=False, unique=True),
        *_required(sa.SmallInteger, "partition"),
        *_required(sa.BigInteger, "frame_count"),
        *(sa.Column(name, sa.Double) for name in (*_PHASORS, "frequency_hz", "span_s")),
    )
    rest = ", ".join(["frame_count", *_PHASORS, "frequency_hz", "span_s"])
    for key, line_id in _run("SELECT key, id FROM lines").all():
        _run(
            "INSERT INTO partitioned_samples SELECT line_key, time_us, position, "
            f"{_partition(line_id)}, {rest} FROM samples WHERE line_key = :key",
            {"key": key},
        )
    op.drop_table("samples")
    op.rename_table("partitioned_samples", "samples")
    op.add_column("deleted_lines", sa.Column("line_key", _KEY))


def _lines() -> None:
    tallies = op.create_table(
        "tallies", _primary("partition", sa.SmallInteger), *_required(sa.LargeBinary, "counts")
    )
    counts: list[list[int]] = [[] for _ in range(_PARTITIONS)]
    rows = _run(f"SELECT id, key, {', '.join(_COUNTS)}, latest_sample_us FROM lines ORDER BY key")
    for line_id, key, received, late, unused, waiting, samples, latest_us in rows.all():
        used = received - late - unused - waiting
        latest_us = -(2**62) if latest_us is None else latest_us
        counts[_partition(line_id)] += [key, received, late, used, waiting, samples, latest_us]
    op.bulk_insert(
        tallies,
        [{"partition": n, "counts": np.array(x, "<i8").tobytes()} for n, x in enumerate(counts)],
    )
    op.drop_index("ix_lines_due_at_s", "lines")
    for name in (*_COUNTS, "latest_sample_us", "closes_at_us", "due_at_s"):
        op.drop_column("lines", name)
    op.add_column("lines", sa.Column("revision", sa.BigInteger, nullable=False, server_default="0"))
    _run("UPDATE lines SET rejected_frames = NULL")  # the line's next interval brings them back


def _estimates() -> None:
    op.create_table(
        "estimated_lines",
        _key(),
        sa.Column("line_id", sa.Text, unique=True),
        sqlite_autoincrement=True,
    )
    _run("INSERT INTO estimated_lines (line_id) SELECT DISTINCT line_id FROM estimates")
    op.create_table(
        "keyed_estimates",
        _primary("line_key", _KEY),
        _primary("time_us", sa.BigInteger),
        sa.Column("position", sa.BigInteger, nullable=False, unique=True),
        *(sa.Column(name, sa.Double) for name in _VALUES),
        *_required(sa.SmallInteger, "status", "drift_cause"),
        *_required(sa.Boolean, "drift_event"),
        *_required(sa.Text, "calibration_id"),
    )
    _run(
        f"INSERT INTO keyed_estimates SELECT key, time_us, position, {', '.join(_VALUES)}, status, "
        "drift_cause, drift_event, calibration_id "
        "FROM estimates JOIN estimated_lines USING (line_id)"
    )
    op.drop_table("estimates")
    op.rename_table("keyed_estimates", "estimates")
    op.create_table(
        "latest",
        _primary("line_key", _KEY),
        *_required(sa.BigInteger, "time_us"),
        *_required(sa.SmallInteger, "status"),
        *_required(sa.Double, "stale_s"),
        sa.Column("calibrated_s", sa.Double),
    )
    _run(  # stale, until the next estimate
        "INSERT INTO latest SELECT line_key, max(time_us), 6, 0, NULL FROM estimates "
        "WHERE time_us <= :now_us GROUP BY line_key",
        {"now_us": time.time_ns() // 1000},
    )


def _followed() -> None:
    cursor = _run('SELECT "cursor" FROM followed').scalar()
    op.drop_table("followed")
    followed = op.create_table(
        "followed",
        _primary("partition", sa.SmallInteger),
        *_required(sa.Text, "epoch"),
        *_required(sa.BigInteger, "position"),
    )
    if cursor:
        epoch, position = cursor.split(".")
        place = {"epoch": epoch, "position": int(position)}
        op.bulk_insert(followed, [{"partition": n, **place} for n in range(_PARTITIONS)])
