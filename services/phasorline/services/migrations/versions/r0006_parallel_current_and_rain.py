"""A second circuit's current, and rain.

Every new column may be null, so replicas of the release before go on reading and writing.
"""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("weather", sa.Column("rain_mm_h", sa.Double))
    for name in ("ip_real", "ip_imag"):
        op.add_column("samples", sa.Column(name, sa.Double))
    for table in ("batches", "checkpoints"):
        op.add_column(table, sa.Column("parallel_currents", sa.LargeBinary))
