"""Weather, and ratings."""

import uuid
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_WEATHER = (
    "air_temp_c wind_speed_m_s wind_attack_deg wind_direction_deg irradiance_w_m2 direct_w_m2 "
    "diffuse_w_m2 global_w_m2"
).split()
_OBSERVED = ("current_a", "mean_current_a", "conductor_temp_c", "conductor_temp_std_c")


def upgrade() -> None:
    op.create_table(
        "weather",
        sa.Column(
            "line_key", _KEY, sa.ForeignKey("lines.key", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        sa.Column("station", sa.Text, primary_key=True),
        sa.Column("position", sa.BigInteger, nullable=False, unique=True),
        *(sa.Column(name, sa.Double) for name in _WEATHER),
    )
    op.create_table(
        "unrated", *_observation(), sa.Column("partition", sa.SmallInteger, nullable=False)
    )
    op.create_index("ix_unrated_time_us", "unrated", ["time_us"])
    op.create_table(
        "ratings",
        *_observation(),
        sa.Column("position", sa.BigInteger, nullable=False, unique=True),
        sa.Column("message", sa.LargeBinary, nullable=False),
    )
    for name in ("weather", "ratings"):
        for statement in (
            "INSERT INTO feeds (name, epoch, position) VALUES (:name, :epoch, 0)",
            "INSERT INTO horizons (name, thinned, dropped, expired) VALUES (:name, 0, 0, 0)",
        ):
            op.get_bind().execute(sa.text(statement), {"name": name, "epoch": uuid.uuid4().hex})


def _observation() -> list[sa.Column[Any]]:
    return [
        sa.Column("line_key", _KEY, primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        *(sa.Column(name, sa.Double) for name in _OBSERVED),
        sa.Column("status", sa.SmallInteger, nullable=False),
    ]
