"""What SQLite and PostgreSQL spell differently. Many rows go to PostgreSQL as a few arrays."""

import json
import time
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from sqlalchemy.dialects import postgresql, sqlite

Insert: TypeAlias = postgresql.Insert | sqlite.Insert
Columns: TypeAlias = Mapping[str, Sequence[Any] | NDArray[Any]]


def is_sqlite(connection: sa.Connection) -> bool:
    return connection.dialect.name == "sqlite"


def insert(connection: sa.Connection, table: sa.Table) -> Insert:
    """Return an INSERT that can take ON CONFLICT."""
    return (sqlite if is_sqlite(connection) else postgresql).insert(table)  # type: ignore[no-any-return]


def insert_columns(
    connection: sa.Connection,
    table: sa.Table,
    columns: Columns,
    on_conflict: Callable[[Insert], Insert] = lambda statement: statement,
) -> None:
    """Insert a row for each element of the columns."""
    values = [x.tolist() if isinstance(x, np.ndarray) else list(x) for x in columns.values()]
    if not values[0]:
        return
    statement = insert(connection, table)
    if is_sqlite(connection):
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]
        connection.execute(on_conflict(statement), rows)
    else:
        arrays = [_array(x, table.c[name].type) for name, x in zip(columns, values, strict=True)]
        unnested = sa.func.unnest(*arrays).table_valued(*columns).render_derived()
        connection.execute(on_conflict(statement.from_select(list(columns), sa.select(unnested))))


def upsert_columns(
    connection: sa.Connection, table: sa.Table, columns: Columns, if_greater: str | None = None
) -> None:
    """Overwrite the rows whose primary key is taken, or only those in which one column rises."""
    keys = table.primary_key.columns.keys()

    def overwrite(statement: Insert) -> Insert:
        new = statement.excluded
        return statement.on_conflict_do_update(
            index_elements=keys,
            set_={name: new[name] for name in columns if name not in keys},
            where=new[if_greater] > table.c[if_greater] if if_greater else None,
        )

    insert_columns(connection, table, columns, overwrite)


def among(
    connection: sa.Connection, column: sa.ColumnElement[Any], values: Collection[Any]
) -> sa.ColumnElement[bool]:
    """Return `column IN values`, with one parameter however many they are."""
    if is_sqlite(connection):
        elements = sa.func.json_each(json.dumps(list(values))).table_valued("value")
        return column.in_(sa.select(elements.c.value))
    return column == sa.any_(_array(list(values), column.type))


def pairs(connection: sa.Connection, first: list[int], second: list[int]) -> sa.Subquery:
    """Return a table of two columns of integers, under those names."""
    if is_sqlite(connection):
        rows = sa.func.json_each(json.dumps(list(zip(first, second, strict=True))))
        row = rows.table_valued("value").c.value
        parts = [sa.func.json_extract(row, path) for path in ("$[0]", "$[1]")]
        return sa.select(parts[0].label("first"), parts[1].label("second")).subquery()
    arrays = (_array(values, sa.BigInteger()) for values in (first, second))
    return sa.select(
        sa.func.unnest(*arrays).table_valued("first", "second").render_derived()
    ).subquery()


def lock(connection: sa.Connection, name: str) -> None:
    """Wait for a lock that lasts until the transaction ends. SQLite has one writer anyway."""
    if not is_sqlite(connection):
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))


def now_s(connection: sa.Connection) -> sa.ColumnElement[float]:
    """Return the database's clock, which is the same for every replica."""
    if is_sqlite(connection):
        return sa.literal(time.time(), sa.Double)
    return sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)


def skip_keys(connection: sa.Connection, table: sa.Table, last: int) -> None:
    """Have the database assign a table's keys from beyond `last`."""
    if is_sqlite(connection):
        counters = sa.table("sqlite_sequence", sa.column("name"), sa.column("seq"))
        connection.execute(counters.delete().filter_by(name=table.name))
        connection.execute(counters.insert().values(name=table.name, seq=last))
    else:
        sequence = sa.func.pg_get_serial_sequence(table.name, "key")
        connection.execute(sa.select(sa.func.setval(sequence, last + 1, False)))


def _array(values: list[Any], kind: sa.types.TypeEngine[Any]) -> sa.ColumnElement[Any]:
    # As a parameter of no type, the list reaches the driver without a call for each element.
    return sa.cast(sa.bindparam(None, values, _Untouched()), postgresql.ARRAY(kind))


class _Untouched(sa.types.UserDefinedType[Any]):
    cache_ok = True
