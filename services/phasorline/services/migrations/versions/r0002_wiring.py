"""What the wiring check keeps of a line."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("lines", sa.Column("wired_at_position", sa.BigInteger))
    op.add_column("lines", sa.Column("rejected_frames", sa.LargeBinary))
