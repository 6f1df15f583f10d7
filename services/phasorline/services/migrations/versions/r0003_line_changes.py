"""The audit record of lines."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "line_changes",
        sa.Column("key", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("line_id", sa.Text, nullable=False, index=True),
        sa.Column("message", sa.LargeBinary, nullable=False),
    )
