"""Storing each line's filter, so that neither a restart nor a takeover changes an estimate.

A line may have several runs of samples in progress: the live one, and history that is being
replayed. Each has a filter of its own, so that neither disturbs the other.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import sqlalchemy as sa

from phasorline.core.estimation.filter_state import FilterState
from phasorline.core.methods.settings import RESTART_S
from phasorline.services import sql
from phasorline.services.estimation.tables import filters

MAX_RUNS = 4

LEAP_S = 1800
_LATE_S = 600


@dataclass(frozen=True, eq=False)
class Run:
    calibration_id: str
    """Or the name of the window method that stands in for one."""
    memory: FilterState


@dataclass(eq=False)
class Runs:
    """A line's runs, the last used first, and how they stand in the database."""

    runs: list[Run] = field(default_factory=list)
    saved: list[tuple[str, bytes]] = field(default_factory=list)

    def take(self, time_us: int) -> Run:
        """Return the filter for samples that begin at a time. The others are kept."""

        def ahead_s(run: Run) -> float:
            return (time_us - run.memory.time_us) / 1e6

        if behind := [run for run in self.runs if 0 < ahead_s(run) <= RESTART_S]:
            run = min(behind, key=ahead_s)
            if ahead_s(run) <= LEAP_S:
                self.runs.remove(run)
                return run
            # A leap may be one wild time stamp, after which the old run goes on.
            return Run(run.calibration_id, FilterState(run.memory.values.copy()))
        if passed := [run for run in self.runs if -_LATE_S <= ahead_s(run) <= 0]:
            # A sample that comes a little late is still subject to the drift that is known.
            run = max(passed, key=ahead_s)
            return Run(run.calibration_id, run.memory.rewound(time_us))
        return Run("", FilterState())

    def put(self, run: Run) -> None:
        """Keep a run. However much history comes, the one nearest the present keeps its drift."""
        self.runs.insert(0, run)
        if len(self.runs) > MAX_RUNS:
            now_us = time.time() * 1e6
            live = min(self.runs, key=lambda each: abs(each.memory.time_us - now_us))
            del self.runs[-2 if self.runs[-1] is live else -1]


def load(connection: sa.Connection, line_ids: Collection[str]) -> dict[str, Runs]:
    found: dict[str, Runs] = defaultdict(Runs)
    query = filters.select().where(sql.among(filters.c.line_id, line_ids))
    for row in connection.execute(query.order_by(filters.c.rank)):
        memory = FilterState(np.frombuffer(row.memory, "<f8").astype(np.float64))
        found[row.line_id].runs.append(Run(row.calibration_id, memory))
        found[row.line_id].saved.append((row.calibration_id, row.memory))
    return {line_id: found[line_id] for line_id in line_ids}


def save(connection: sa.Connection, by_line: Mapping[str, Runs]) -> None:
    """Write the runs that have changed."""
    rows, shortened = [], []
    for line_id, own in by_line.items():
        now = [(run.calibration_id, run.memory.values.astype("<f8").tobytes()) for run in own.runs]
        if len(now) < len(own.saved):
            shortened.append(line_id)
            own.saved = []
        rows += [(line_id, n, *run) for n, run in enumerate(now) if own.saved[n : n + 1] != [run]]
        own.saved = now
    forget(connection, shortened)
    if rows:
        columns = dict(zip(filters.c.keys(), zip(*rows, strict=True), strict=True))
        sql.insert_columns(connection, filters, columns, "overwrite")


def forget(connection: sa.Connection, line_ids: Collection[str]) -> None:
    if line_ids:
        connection.execute(filters.delete().where(sql.among(filters.c.line_id, line_ids)))
