"""The first schema."""

import uuid
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _doubles(*names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Double) for name in names]


def _line_key(**options: Any) -> sa.Column[Any]:
    return sa.Column("line_key", _KEY, sa.ForeignKey("lines.key", ondelete="CASCADE"), **options)


def upgrade() -> None:
    feeds = op.create_table(
        "feeds",
        sa.Column("name", sa.Text, primary_key=True),
        *_required(sa.Text, "epoch"),
        *_required(sa.BigInteger, "position"),
    )
    op.bulk_insert(
        feeds,
        [{"name": n, "epoch": uuid.uuid4().hex, "position": 0} for n in ("samples", "estimates")],
    )
    _ingestion()
    _calibration()
    _estimation()


def _ingestion() -> None:
    op.create_table(
        "lines",
        sa.Column("key", _KEY, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        *_required(sa.LargeBinary, "message"),
        *_required(sa.BigInteger, "frames_received", "frames_late", "frames_unused"),
        *_required(sa.BigInteger, "frames_waiting", "samples"),
        sa.Column("latest_sample_us", sa.BigInteger),
        sa.Column("closes_at_us", sa.BigInteger),
        sa.Column("due_at_s", sa.Double, index=True),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "waiting_frames",
        sa.Column("key", _KEY, primary_key=True),
        _line_key(nullable=False, index=True),
        *_required(sa.LargeBinary, "frames"),
    )
    op.create_table(
        "samples",
        _line_key(primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        sa.Column("position", sa.BigInteger, nullable=False, unique=True),
        *_required(sa.BigInteger, "frame_count"),
        *_doubles("vs_real", "vs_imag", "vr_real", "vr_imag"),
        *_doubles("is_real", "is_imag", "ir_real", "ir_imag", "frequency_hz", "span_s"),
    )
    op.create_table(
        "temperatures",
        _line_key(primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        *_doubles("conductor_temp_c"),
    )
    op.create_table(
        "deleted_lines",
        sa.Column("position", sa.BigInteger, primary_key=True, autoincrement=False),
        *_required(sa.Text, "line_id"),
    )


def _calibration() -> None:
    op.create_table(
        "jobs",
        sa.Column("key", _KEY, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        *_required(sa.Text, "line_uid", "request_id"),
        sa.Column("state", sa.Integer, nullable=False, index=True),
        *_required(sa.LargeBinary, "message"),
        sa.UniqueConstraint("line_uid", "request_id"),
    )
    op.create_table(
        "calibrations",
        sa.Column("key", _KEY, primary_key=True),
        *_required(sa.Text, "line_uid", "id"),
        *_required(sa.LargeBinary, "message"),
        sa.UniqueConstraint("line_uid", "id"),
    )
    op.create_table(
        "selections",
        sa.Column("key", _KEY, primary_key=True),
        sa.Column("line_uid", sa.Text, nullable=False, index=True),
        *_required(sa.LargeBinary, "message"),
    )


def _estimation() -> None:
    op.create_table(
        "estimates",
        sa.Column("line_id", sa.Text, primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        sa.Column("position", sa.BigInteger, nullable=False, unique=True),
        *_doubles("r_ohm", "x_ohm", "g_siemens", "b_siemens"),
        *_doubles("conductor_temp_c", "conductor_temp_std_c"),
        *_required(sa.SmallInteger, "status", "drift_cause"),
        *_required(sa.Boolean, "drift_event"),
        *_required(sa.Text, "calibration_id"),
    )
    op.create_table(
        "filters",
        sa.Column("line_id", sa.Text, primary_key=True),
        sa.Column("rank", sa.Integer, primary_key=True),
        *_required(sa.Text, "calibration_id"),
        *_required(sa.LargeBinary, "memory"),
    )
    op.create_table(
        "followed",
        sa.Column("name", sa.Text, primary_key=True),
        *_required(sa.Text, "cursor"),
    )
