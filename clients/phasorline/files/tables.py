"""Delimited text with a time column: finding its header, and reading and writing it in chunks."""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from phasorline.core.arrays import EARLIEST, LATEST, TIME, FloatArray, TimeArray
from phasorline.core.search import Progress
from phasorline.files.fields import suggestion
from phasorline.files.text import FileError, FilePath, encoding_of, reading
from phasorline.files.times import format_times

MAX_TABLE_BYTES = 4 << 30

_HEAD_BYTES = 1 << 16  # the header must lie within these
_CHUNK_ROWS = 100_000
_SEPARATORS = ",;\t|"
_MISSING = {"", "-", "nan", "na", "n/a", "null", "none"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}  # a spreadsheet's
_ZONE = re.compile(r"[T ]\d[\d:.,]*\s?(Z|[+-]\d\d(:?\d\d)?)$")


class AssumedUtcWarning(UserWarning):
    """Times had no zone. The numbers do not depend on it, but the results' times do."""


@dataclass(frozen=True)
class _Layout:
    encoding: str
    separator: str
    decimal: str
    header_line: int
    names: list[str]


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive rows of a table, without the blank ones."""

    lines: NDArray[np.int64]
    """Each row's line in the file, counting from one."""
    time: TimeArray
    columns: dict[str, FloatArray]


def read_table(
    path: FilePath, required: Sequence[str], optional: Sequence[str], progress: Progress | None
) -> Iterator[Chunk]:
    """Read `time` and the named columns of numbers. Other columns are ignored."""
    with reading(path, MAX_TABLE_BYTES) as file:
        if not file.seekable():
            raise FileError(path, "is a pipe.\nSave it to a file first.")
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        layout = _find_layout(path, file.read(_HEAD_BYTES), ["time", *required], optional)
        file.seek(0)
        text = io.TextIOWrapper(file, layout.encoding, "replace")
        for _ in range(layout.header_line):
            text.readline()
        names = [name for name in (*required, *optional) if name in layout.names]
        zoned: set[bool] = set()
        for rows in _rows(path, text, layout):
            yield Chunk(
                lines=rows.index.to_numpy(np.int64),
                time=_times(path, rows[layout.names.index("time")], zoned),
                columns={
                    name: _numbers(path, rows[layout.names.index(name)], name, layout.decimal)
                    for name in names
                },
            )
            if progress:
                progress(file.tell(), size)
    if False in zoned:
        warnings.warn(
            f"{os.fspath(path)}: times have no zone, and are taken as UTC.", AssumedUtcWarning, 3
        )


def write_table(file: IO[str], columns: Mapping[str, NDArray[Any]], *, header: bool = True) -> None:
    """Write CSV in which NaN is empty and no digit is lost."""
    length = len(next(iter(columns.values())))
    spelled = {name: format_times(x) if x.dtype == TIME else x for name, x in columns.items()}
    for start in range(0, max(length, 1), _CHUNK_ROWS):
        rows = pd.DataFrame({name: x[start : start + _CHUNK_ROWS] for name, x in spelled.items()})
        rows.to_csv(file, header=header and start == 0, index=False, lineterminator="\n")


def _find_layout(
    path: FilePath, head: bytes, required: Sequence[str], optional: Sequence[str]
) -> _Layout:
    """Take as the header the line, and the separator, that give the most required names."""
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1")):
        raise FileError(path, "is a workbook or an archive, not text.\nSave it as CSV.")
    encoding = encoding_of(head)
    lines = re.split(r"\r\n|\r|\n", head.decode(encoding, "replace").replace("\0", ""))
    if not any(line.strip() for line in lines):
        raise FileError(path, "is empty.")

    def split(index: int, separator: str) -> list[str]:
        cells = next(csv.reader([lines[index]], delimiter=separator, skipinitialspace=True), [])
        return [re.sub(r"[\s-]+", "_", cell.strip("# \t\xa0\ufeff").lower()) for cell in cells]

    index, separator = max(
        ((index, separator) for index in range(len(lines)) for separator in _SEPARATORS),
        key=lambda choice: len(set(required).intersection(split(*choice))),
    )
    names = split(index, separator)
    where = f"line {index + 1}:"
    if missing := [name for name in required if name not in names]:
        unknown = [name for name in names if name and name not in (*required, *optional)]
        hint = f"Found {unknown[0][:40]!r}. {suggestion(unknown[0], missing)}" if unknown else ""
        raise FileError(
            path,
            f"{where} the header lacks {', '.join(missing)}.\n"
            + (hint if "Did you" in hint else f"It needs: {', '.join(required)}."),
        )
    for name in (*required, *optional):
        if names.count(name) > 1:
            raise FileError(path, f"{where} the column {name} stands twice.\nRemove one.")

    if index + 2 < len(lines) and not re.search(r"\d", lines[index + 1]):
        index += 1  # a row of units
    body = "\n".join(lines[index + 1 :])
    # Times may have a decimal point where numbers have a comma, so only whole cells count.
    edge = rf'(?:^|[{re.escape(separator)}" ])'
    quote = '"' if separator == "," else edge
    commas = len(re.findall(rf"{quote}-?\d+,\d+(?:[eE][+-]?\d+)?(?={edge}|$)", body, re.M))
    points = len(re.findall(rf"{edge}-?[\d,]+\.\d+(?:[eE][+-]?\d+)?(?={edge}|$)", body, re.M))
    return _Layout(encoding, separator, "," if commas > points else ".", index + 1, names)


def _rows(path: FilePath, text: IO[str], layout: _Layout) -> Iterator[pd.DataFrame]:
    """Yield the rows that are not blank, indexed by their line in the file."""
    spare = len(layout.names)  # one more column, which catches a row that has too many cells
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            with pd.read_csv(
                text,
                sep=layout.separator,
                decimal=layout.decimal,
                header=None,
                names=range(spare + 1),
                index_col=False,
                dtype={layout.names.index("time"): str},
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=_CHUNK_ROWS,
            ) as chunks:
                for rows in chunks:
                    rows.index = rows.index + layout.header_line + 1
                    if rows[spare].notna().any():
                        line = int(rows[spare].dropna().index[0])
                        raise FileError(path, f"line {line}: {_TOO_MANY_CELLS}")
                    blank = rows.isna()
                    blank[0] |= rows[0].isin(["\x1a", "\t", "\xa0"])
                    yield rows[~blank.all(axis=1)]
    except pd.errors.EmptyDataError:
        return
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            problem = f"line {int(found[1]) + layout.header_line}: {_TOO_MANY_CELLS}"
        elif "EOF inside string" in str(error):
            problem = "a quotation mark is never closed.\nRemove it or close it."
        else:
            problem = f"line {layout.header_line + 1}: {_TOO_MANY_CELLS}"
        raise FileError(path, problem) from error


_TOO_MANY_CELLS = (
    "more cells than the header has names.\nA decimal comma needs semicolons between the cells."
)


def _refuse(path: FilePath, cells: "pd.Series[Any]", name: str, problem: str) -> NoReturn:
    cell = "" if pd.isna(cells.iloc[0]) else str(cells.iloc[0])[:40]
    raise FileError(path, f"line {cells.index[0]}, column {name}: {cell!r} {problem}")


def _numbers(path: FilePath, cells: "pd.Series[Any]", name: str, decimal: str) -> FloatArray:
    if cells.dtype.kind in "if":
        return cells.to_numpy(np.float64)
    text = cells.fillna("").astype(str).str.strip().str.replace("\N{MINUS SIGN}", "-")
    plain = text
    if decimal == ",":  # 1.234 may then be a thousand and more, and is refused
        plain = text.str.replace(",", ".").mask(text.str.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}"))
    numbers = pd.to_numeric(plain, errors="coerce")
    wrong = numbers.isna() & ~text.str.lower().isin(_MISSING)
    if wrong.any():
        cure = f"Write it as 1234{decimal}5, or leave the cell empty."
        _refuse(path, cells[wrong], name, f"is not a number.\n{cure}")
    return numbers.to_numpy(np.float64)


def _times(path: FilePath, cells: "pd.Series[Any]", zoned: set[bool]) -> TimeArray:
    """Read ISO 8601. `zoned` collects whether times had a zone, which must not be mixed."""
    text = cells.fillna("").str.strip().str.upper().str.replace(",", ".")
    text = text.str.replace(r" ?(UTC|GMT)$", "Z", regex=True)
    parsed = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    time: TimeArray = parsed.dt.tz_localize(None).to_numpy().astype(TIME)
    wrong = ~((time >= EARLIEST) & (time < LATEST)) | ~text.str.match(r"\d{4}\D|\d{8}T").to_numpy()
    if wrong.any():
        _refuse(path, cells[wrong], "time", "is not a time.\nWrite it as 2025-07-15T13:30:00Z.")
    has_zone = text.str.endswith("Z").to_numpy(copy=True)
    has_zone[~has_zone] = [_ZONE.search(cell) is not None for cell in text[~has_zone]]
    zoned.update(np.unique(has_zone).tolist())
    if len(zoned) > 1:
        odd = cells[~has_zone] if not has_zone.all() else cells
        _refuse(path, odd, "time", "is among times with and without a zone.\nGive each its zone.")
    return time
