"""Storing each line's filter, so that a restart changes no estimate.

A line may have several runs of samples in progress: the live one, and history that is being
replayed. Each has a filter of its own, so that neither disturbs the other.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from phasorline.core.tracking import Memory
from phasorline.services.database import metadata

MAX_RUNS = 4

table = sa.Table(
    "filters",
    metadata,
    sa.Column("line_id", sa.Text, primary_key=True),
    sa.Column("rank", sa.Integer, primary_key=True),  # zero was used last
    sa.Column("calibration_id", sa.Text, nullable=False),
    sa.Column("memory", sa.LargeBinary, nullable=False),  # `Memory` of kernels/watch.pxi
)


@dataclass(frozen=True, eq=False)
class Run:
    calibration_id: str
    memory: Memory


def load(connection: sa.Connection, line_ids: Sequence[str]) -> dict[str, list[Run]]:
    runs = defaultdict(list)
    query = table.select().where(table.c.line_id.in_(line_ids)).order_by(table.c.rank)
    for row in connection.execute(query):
        memory = Memory(np.frombuffer(row.memory, "<f8").astype(np.float64))
        runs[row.line_id].append(Run(row.calibration_id, memory))
    return runs


def save(connection: sa.Connection, line_id: str, runs: Sequence[Run]) -> None:
    connection.execute(table.delete().where(table.c.line_id == line_id))
    for rank, run in enumerate(runs[:MAX_RUNS]):
        memory = run.memory.values.astype("<f8").tobytes()
        values = {"rank": rank, "calibration_id": run.calibration_id, "memory": memory}
        connection.execute(table.insert(), {"line_id": line_id, **values})
