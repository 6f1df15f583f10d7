"""Storing estimates, and how far ingestion's samples have been followed."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from phasorline.core.estimation import VALUES
from phasorline.services.database import Query, Row, as_rows, insert, metadata
from phasorline.services.feed import take_positions
from phasorline.services.requests import Page
from phasorline.v1.series_pb2 import EstimateSeries

table = sa.Table(
    "estimates",
    metadata,
    sa.Column("line_id", sa.Text, primary_key=True),
    sa.Column("time_us", sa.BigInteger, primary_key=True),
    sa.Column("position", sa.BigInteger, nullable=False, unique=True),
    *(sa.Column(name, sa.Double) for name in VALUES),
    sa.Column("status", sa.SmallInteger, nullable=False),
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
    connection: sa.Connection, deleted: Sequence[str], new: Sequence[EstimateSeries], cursor: str
) -> None:
    """Store estimates with the cursor that follows their samples, so that each is made once."""
    for line_id in deleted:
        connection.execute(table.delete().where(table.c.line_id == line_id))
    rows = []
    for series in new:
        columns = {name: getattr(series, name) for name in (*VALUES, "status", "calibration_id")}
        rows += as_rows(columns | {"time_us": series.time_unix_micros}, line_id=series.line_id)
    if rows:
        for row, position in zip(rows, take_positions(connection, table, len(rows)), strict=True):
            row["position"] = position
        connection.execute(insert(connection, table).on_conflict_do_nothing(), rows)
    advance = insert(connection, followed).values(name="samples", cursor=cursor)
    connection.execute(
        advance.on_conflict_do_update(index_elements=["name"], set_={"cursor": cursor})
    )


def latest(connection: sa.Connection, line_ids: Sequence[str]) -> list[EstimateSeries]:
    query = table.select().where(table.c.line_id == sa.bindparam("line_id"))
    query = query.order_by(table.c.time_us.desc()).limit(1)
    return [_series(name, connection.execute(query, {"line_id": name}).all()) for name in line_ids]


def page_of(
    connection: sa.Connection, line_id: str, period: range, page: Page[int]
) -> tuple[EstimateSeries, str]:
    time = table.c.time_us
    query = table.select().where(
        table.c.line_id == line_id, time > page.after, time >= period.start, time < period.stop
    )
    rows = connection.execute(query.order_by(time).limit(page.size + 1)).all()
    rows, token = page.cut(rows, lambda row: int(row.time_us))
    return _series(line_id, rows), token


def feed_query(line_ids: Sequence[str]) -> Query:
    return table.select().where(table.c.line_id.in_(line_ids)) if line_ids else table.select()


def by_line(rows: Sequence[Row]) -> list[EstimateSeries]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.line_id].append(row)
    return [_series(line_id, own) for line_id, own in groups.items()]


def _series(line_id: str, rows: Sequence[Row]) -> EstimateSeries:
    columns = dict(zip(table.c.keys(), zip(*rows, strict=True), strict=False))
    # SQLite stores NaN as NULL, which NumPy turns back.
    values = {name: np.array(columns.get(name, ()), np.float64).tolist() for name in VALUES}
    return EstimateSeries(
        line_id=line_id,
        time_unix_micros=columns.get("time_us"),
        status=columns.get("status"),
        calibration_id=columns.get("calibration_id"),
        **values,
    )
