"""The audit record of who changed a line. It outlives the line."""

import sqlalchemy as sa

from phasorline.services.ingestion.tables import line_changes
from phasorline.services.requests import Page
from phasorline.v1.ingestion_pb2 import LineChange

NEWEST = 2**62


def record(connection: sa.Connection, change: LineChange) -> None:
    change.create_time.GetCurrentTime()
    values = {"line_id": change.line.id, "message": change.SerializeToString()}
    connection.execute(line_changes.insert(), values)


def page_of(
    connection: sa.Connection, line_ids: list[str], page: Page[int]
) -> tuple[list[LineChange], str]:
    """Return the changes to some lines, or to all, newest first."""
    query = line_changes.select().where(line_changes.c.key < page.after)
    query = query.where(line_changes.c.line_id.in_(line_ids)) if line_ids else query
    rows = connection.execute(query.order_by(line_changes.c.key.desc()).limit(page.size + 1)).all()
    rows, token = page.cut(rows, lambda row: int(row.key))
    return [LineChange.FromString(row.message) for row in rows], token
