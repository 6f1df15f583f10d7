"""Storing samples and reference temperatures."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from phasorline.core import Line, Samples, pair
from phasorline.core.arrays import TIME, FloatArray, IntArray, TimeArray
from phasorline.core.averaging import instants, interval, with_temperatures
from phasorline.core.measurements import PHASORS
from phasorline.services.database import Query, Row, as_rows, insert
from phasorline.services.feed import take_positions
from phasorline.services.ingestion import lines, tables
from phasorline.services.ingestion.intervals import FRAME, unpacked
from phasorline.services.ingestion.lines import StoredLine
from phasorline.services.ingestion.tables import PHASOR_PARTS, deleted_lines, samples, temperatures
from phasorline.services.requests import Page

_VALUES = (*PHASOR_PARTS, "frequency_hz", "span_s")
_SELECT = sa.select(*samples.c[_VALUES], samples.c.time_us, samples.c.frame_count)
_MAX_PARAMETERS = 10_000
_CHECKED = 1440


def store(connection: sa.Connection, line_key: int, new: Samples) -> None:
    if not len(new):
        return
    parts = [part for phasor in new.phasors for part in (phasor.real, phasor.imag)]
    columns = {
        "time_us": new.time.view(np.int64).tolist(),
        "position": take_positions(connection, samples, len(new)),
        "frame_count": new.frame_count.tolist(),
        **{
            n: x.tolist()
            for n, x in zip(_VALUES, [*parts, new.frequency_hz, new.span_s], strict=True)
        },
    }
    connection.execute(samples.insert(), as_rows(columns, line_key=line_key))


def existing(connection: sa.Connection, line_key: int, starts_us: IntArray) -> list[int]:
    """Return those of the intervals that have a sample."""
    query = sa.select(samples.c.time_us).where(samples.c.line_key == line_key)
    found: list[int] = []
    for first in range(0, len(starts_us), _MAX_PARAMETERS):
        some = starts_us[first : first + _MAX_PARAMETERS].tolist()
        found += connection.scalars(query.where(samples.c.time_us.in_(some)))
    return found


def store_temperatures(
    connection: sa.Connection, line_id: str, time: TimeArray, temp_c: FloatArray
) -> None:
    stored = lines.get(connection, line_id, lock=True)
    latest = dict(zip(instants(time).view(np.int64).tolist(), temp_c.tolist(), strict=True))
    if latest:
        statement = insert(connection, temperatures)
        overwrite = statement.on_conflict_do_update(
            index_elements=["line_key", "time_us"],
            set_={"conductor_temp_c": statement.excluded.conductor_temp_c},
        )
        columns = {"time_us": list(latest), "conductor_temp_c": list(latest.values())}
        connection.execute(overwrite, as_rows(columns, line_key=stored.key))


def page_of(
    connection: sa.Connection, line_id: str, period: range, page: Page[int]
) -> tuple[Samples, str]:
    """Return samples with their reference temperatures, and the next page's token."""
    stored = lines.get(connection, line_id)
    time = samples.c.time_us
    query = _SELECT.where(
        samples.c.line_key == stored.key,
        time > page.after,
        time >= period.start,
        time < period.stop,
    )
    rows = connection.execute(query.order_by(time).limit(page.size + 1)).all()
    rows, token = page.cut(rows, lambda row: int(row.time_us))
    found = _samples(rows)
    return (_with_temperatures(connection, stored, found) if rows else found), token


def for_wiring_check(connection: sa.Connection, line_id: str) -> tuple[Samples, Line]:
    stored = lines.get(connection, line_id)
    if rejected := stored.row.rejected_frames:
        return pair(*unpacked(np.frombuffer(rejected, FRAME), stored.line)), stored.line
    query = _SELECT.where(
        samples.c.line_key == stored.key,
        samples.c.position > (stored.row.wired_at_position or 0),
        samples.c.frame_count > 0,
    )
    rows = connection.execute(query.order_by(samples.c.time_us.desc()).limit(_CHECKED)).all()
    return _samples(rows[::-1]), stored.line


def feed_query(line_ids: Sequence[str]) -> Query:
    query = _SELECT.add_columns(samples.c.line_key, samples.c.position)
    if not line_ids:
        return query
    keys = sa.select(tables.lines.c.key).where(tables.lines.c.id.in_(line_ids))
    return query.where(samples.c.line_key.in_(keys))


def by_line(connection: sa.Connection, rows: Sequence[Row]) -> list[tuple[StoredLine, Samples]]:
    """Group rows of the feed, less those of a line that has just been deleted."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.line_key].append(row)
    owners = connection.execute(tables.lines.select().where(tables.lines.c.key.in_(groups)))
    return [(StoredLine(owner), _samples(groups[owner.key])) for owner in owners]


def deleted_within(connection: sa.Connection, positions: range) -> Sequence[str]:
    within = deleted_lines.c.position.between(positions.start, positions.stop - 1)
    return connection.scalars(sa.select(deleted_lines.c.line_id).where(within)).all()


def _samples(rows: Sequence[Row]) -> Samples:
    # SQLite stores NaN as NULL, which NumPy turns back.
    values = np.array([row[: len(_VALUES)] for row in rows], np.float64).reshape(-1, len(_VALUES))
    phasors = values[:, :-2].copy().view(np.complex128).T
    return Samples(
        time=np.array([row.time_us for row in rows], np.int64).view(TIME),
        frame_count=np.array([row.frame_count for row in rows]),
        frequency_hz=values[:, -2],
        span_s=values[:, -1],
        **dict(zip(PHASORS, phasors, strict=True)),
    )


def _with_temperatures(connection: sa.Connection, stored: StoredLine, found: Samples) -> Samples:
    time = temperatures.c.time_us
    first, stop = np.array([found.time[0], found.time[-1] + interval(stored.line)]).view(np.int64)
    query = sa.select(time, temperatures.c.conductor_temp_c).where(
        temperatures.c.line_key == stored.key, time >= int(first), time < int(stop)
    )
    rows = connection.execute(query.order_by(time)).all()
    return with_temperatures(
        found,
        np.array([row[0] for row in rows], np.int64).view(TIME),
        np.array([row[1] for row in rows], np.float64),
        stored.line,
    )
