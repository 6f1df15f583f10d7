"""Storing estimates, and how far ingestion's samples have been followed."""

import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from phasorline.core.estimation import VALUES
from phasorline.services.database import Query, Row, as_rows, insert, metadata
from phasorline.services.estimation import filters
from phasorline.services.estimation.estimator import Outcome
from phasorline.services.feed import take_positions
from phasorline.services.requests import Page
from phasorline.v1.estimation_pb2 import DriftEvent
from phasorline.v1.series_pb2 import EstimateSeries

_LABELS = ("status", "drift_cause", "calibration_id")
_CLOCK_SLACK_S = 60

table = sa.Table(
    "estimates",
    metadata,
    sa.Column("line_id", sa.Text, primary_key=True),
    sa.Column("time_us", sa.BigInteger, primary_key=True),
    sa.Column("position", sa.BigInteger, nullable=False, unique=True),
    *(sa.Column(name, sa.Double) for name in VALUES),
    sa.Column("status", sa.SmallInteger, nullable=False),
    sa.Column("drift_cause", sa.SmallInteger, nullable=False),
    sa.Column("drift_event", sa.Boolean, nullable=False),  # the cause differs from the one before
    sa.Column("calibration_id", sa.Text, nullable=False),
)

followed = sa.Table(
    "followed",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("cursor", sa.Text, nullable=False),
)


def followed_cursor(connection: sa.Connection) -> str | None:
    row = connection.execute(followed.select().filter_by(name="samples")).first()
    return row.cursor if row else None


def store(
    connection: sa.Connection, deleted: Sequence[str], new: Sequence[Outcome], cursor: str
) -> None:
    """Store estimates with their filters and the samples' cursor, so each is made just once."""
    for line_id in deleted:
        connection.execute(table.delete().where(table.c.line_id == line_id))
        filters.save(connection, line_id, [])
    rows = []
    for outcome in new:
        series = outcome.series
        columns = {name: getattr(series, name) for name in (*VALUES, *_LABELS)}
        columns |= {"time_us": series.time_unix_micros, "drift_event": outcome.drift_events}
        rows += as_rows(columns, line_id=series.line_id)
        filters.save(connection, series.line_id, outcome.runs)
    if rows:
        for row, position in zip(rows, take_positions(connection, table, len(rows)), strict=True):
            row["position"] = position
        connection.execute(insert(connection, table).on_conflict_do_nothing(), rows)
    advance = insert(connection, followed).values(name="samples", cursor=cursor)
    connection.execute(
        advance.on_conflict_do_update(index_elements=["name"], set_={"cursor": cursor})
    )


def latest(connection: sa.Connection, line_ids: Sequence[str]) -> list[EstimateSeries]:
    """One wild time stamp must not stand as a line's latest for years, so the future comes last."""
    query = table.select().where(table.c.line_id == sa.bindparam("line_id"))
    query = query.order_by(table.c.time_us.desc()).limit(1)
    past = query.where(table.c.time_us <= int((time.time() + _CLOCK_SLACK_S) * 1e6))
    found = []
    for line_id in line_ids:
        rows = connection.execute(past, {"line_id": line_id}).all()
        found.append(
            _series(line_id, rows or connection.execute(query, {"line_id": line_id}).all())
        )
    return found


def page_of(
    connection: sa.Connection, line_id: str, period: range, page: Page[int]
) -> tuple[EstimateSeries, str]:
    start = table.c.time_us
    query = table.select().where(
        table.c.line_id == line_id, start > page.after, start >= period.start, start < period.stop
    )
    rows = connection.execute(query.order_by(start).limit(page.size + 1)).all()
    rows, token = page.cut(rows, lambda row: int(row.time_us))
    return _series(line_id, rows), token


def feed_query(line_ids: Sequence[str]) -> Query:
    return table.select().where(table.c.line_id.in_(line_ids)) if line_ids else table.select()


def by_line(rows: Sequence[Row]) -> list[EstimateSeries]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.line_id].append(row)
    return [_series(line_id, own) for line_id, own in groups.items()]


def drift_events(rows: Sequence[Row]) -> list[DriftEvent]:
    events = []
    for row in rows:
        if row.drift_event:
            events.append(DriftEvent(line_id=row.line_id, cause=row.drift_cause))
            events[-1].time.FromMicroseconds(row.time_us)
    return events


def _series(line_id: str, rows: Sequence[Row]) -> EstimateSeries:
    columns = dict(zip(table.c.keys(), zip(*rows, strict=True), strict=False))
    # SQLite stores NaN as NULL, which NumPy turns back.
    values = {name: np.array(columns.get(name, ()), np.float64).tolist() for name in VALUES}
    return EstimateSeries(
        line_id=line_id,
        time_unix_micros=columns.get("time_us"),
        **{name: columns.get(name) for name in _LABELS},
        **values,
    )
