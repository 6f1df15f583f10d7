"""A table as a stream: wide, with a column for each channel, or long, with a row for each value."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasorline.core import FileSettings
from phasorline.core.arrays import BoolArray, TimeArray
from phasorline.core.channels.channel import MAX_NAME_LENGTH, Channel, plain
from phasorline.core.search import Progress
from phasorline.files.spool import Spool
from phasorline.files.stream import Block, Stream, require_channels
from phasorline.files.tables.clock import Clock
from phasorline.files.tables.grid import Cells, Grid, is_text, mask
from phasorline.files.tables.numbers import numbers
from phasorline.files.tables.time_columns import find_column
from phasorline.files.text import FileError

_TAG_NAMES = {f"{a}{b}" for a in ("tag", "point", "signal", "channel") for b in ("", "name", "id")}
_LONG_NAMES = {
    "tag": _TAG_NAMES | {"name", "pointtag", "measurement", "variable"},
    "value": {"value", "val"},
    "unit": {"unit", "units", "engunits", "uom"},
    "station": {"station", "substation", "pmu", "device"},
    "quality": {"quality", "status"},
}
_BAD_QUALITY = r"(?i)bad|invalid|questionable|uncertain|suspect|fail|error"


def open_table(grid: Grid, settings: FileSettings) -> Stream:
    names = [plain(column.name).replace(" ", "") for column in grid.header.columns]
    roles = {}
    for role, spellings in _LONG_NAMES.items():
        if name := getattr(settings, role, None):
            roles[role] = find_column(grid, f"file.{role}", name)
        elif len(found := [n for n, name in enumerate(names) if name in spellings]) == 1:
            roles[role] = found[0]
    if "tag" in roles and "value" in roles:
        return LongTable(grid, settings, roles)
    if settings.tag or settings.value:
        raise FileError(grid.path, "a long table needs both file.tag and file.value.")
    return WideTable(grid, settings)


class _Rows:
    """The rows of data, without the blank ones, notes and repeated headers among them."""

    def __init__(self, grid: Grid, settings: FileSettings, labels: Sequence[int] = ()) -> None:
        self.grid, self._labels = grid, labels
        self.clock = Clock(grid, settings, self.cells, labels[0] if labels else None)

    def cells(
        self, values: Sequence[int] = (), progress: Progress | None = None
    ) -> Iterator[Cells]:
        key = (self.clock.columns or [0])[-1]
        keys = self.clock.columns or [key]
        texts = {*self._labels, *(() if self.clock.is_numeric else keys)}
        for cells in self.grid.batches([*texts], [*{*keys, *values} - texts], progress):
            if data := cells[self._is_data(cells, key)]:
                yield data

    def timed(
        self, values: Sequence[int], progress: Progress | None
    ) -> Iterator[tuple[TimeArray, Cells]]:
        count = 0
        for cells in self.cells(values, progress):
            yield self.clock.times(cells, count), cells
            count += len(cells)

    def facts(self, layout: str) -> dict[str, Any]:
        header = self.grid.header
        facts: dict[str, Any] = {"format": self.grid.format, "layout": layout}
        facts["frames"] = sum(map(len, self.cells()))
        facts["time_columns"] = [header.columns[n].name for n in self.clock.columns]
        try:
            facts["time_format"] = self.clock.format
            if ends := [(time.min(), time.max()) for time, _ in self.timed((), None)]:
                facts["first_time"], facts["last_time"] = np.min(ends), np.max(ends)
        except FileError as error:
            facts["problem"] = error.problem
        return facts

    def _is_data(self, cells: Cells, key: int) -> BoolArray:
        column = cells.columns[key]
        if pa.types.is_timestamp(column.type) and not column.null_count:
            return np.ones(len(cells), bool)
        usual = _has(column, r"\d")
        if usual.all():
            return usual
        filled = np.zeros(len(cells), bool)
        for index, other in cells.columns.items():
            if index != key:
                filled |= _has(other, r"\S")
        titles = [row[key] for row in self.grid.header.rows if key < len(row) and row[key]]
        if is_text(column):
            filled &= ~mask(
                pc.is_in(pc.utf8_trim(column, " \ufeff#"), pa.array(titles, pa.string()))
            )
        return usual | filled


def _has(column: pa.Array, pattern: str) -> BoolArray:
    if is_text(column):
        return mask(pc.match_substring_regex(column, pattern))
    return ~mask(column.is_null(nan_is_null=True))


class WideTable(Stream):
    def __init__(self, grid: Grid, settings: FileSettings) -> None:
        self._rows = _Rows(grid, settings)
        columns = grid.header.columns
        self._columns = [n for n in range(len(columns)) if n not in self._rows.clock.columns]
        super().__init__(grid.path, [columns[n] for n in self._columns], grid.name)

    def blocks(self, indexes: Sequence[int], progress: Progress | None = None) -> Iterator[Block]:
        columns = {index: self._columns[index] for index in indexes}
        for time, cells in self._rows.timed(list(columns.values()), progress):
            yield Block(time, {i: numbers(cells, n) for i, n in columns.items()}, cells.lines)

    def facts(self) -> dict[str, Any]:
        return self._rows.facts("wide")


class LongTable(Stream):
    def __init__(self, grid: Grid, settings: FileSettings, roles: dict[str, int]) -> None:
        self._roles = roles
        self._rows = _Rows(grid, settings, [n for role, n in roles.items() if role != "value"])
        self._indexes: dict[str, int] = {}
        channels: list[Channel] = []
        for cells in self._rows.cells():
            coded = self._tags(cells)
            firsts = np.unique(coded.indices.to_numpy(), return_index=True)[1].tolist()
            for tag, row in zip(coded.dictionary.to_pylist(), firsts, strict=True):
                if tag not in self._indexes:
                    require_channels(grid.path, len(channels) + 1)
                    self._indexes[tag] = len(channels)
                    station, _, name = tag.rpartition("\n")
                    unit = self._text(cells, "unit")[row].as_py() if "unit" in roles else ""
                    channels.append(
                        Channel(name[:MAX_NAME_LENGTH], station[:MAX_NAME_LENGTH], unit)
                    )
        super().__init__(grid.path, channels, grid.name)

    def blocks(self, indexes: Sequence[int], progress: Progress | None = None) -> Iterator[Block]:
        with Spool() as spool:
            source = spool.new_source(self.path)
            for time, cells in self._rows.timed([self._roles["value"]], progress):
                coded = self._tags(cells)
                known = [self._indexes.get(tag, -1) for tag in coded.dictionary.to_pylist()]
                channel = np.array(known)[coded.indices.to_numpy()]
                wanted = np.isin(channel, indexes)  # other tags may hold text
                time, cells, channel = time[wanted], cells[wanted], channel[wanted]
                values = numbers(cells, self._roles["value"])
                if "quality" in self._roles:
                    bad = pc.match_substring_regex(self._text(cells, "quality"), _BAD_QUALITY)
                    values = np.where(mask(bad), np.nan, values)
                for index in indexes:
                    own = channel == index
                    spool.add(source, index, time[own], cells.lines[own], [values[own]])
            for time, series in spool.windows():
                absent = np.full((1, len(time)), np.nan)
                yield Block(time, {index: series.get(index, absent)[0] for index in indexes})

    def facts(self) -> dict[str, Any]:
        return self._rows.facts("long")

    def _text(self, cells: Cells, role: str) -> pa.Array:
        column = cells.columns[self._roles[role]].cast(pa.string())
        return pc.utf8_trim_whitespace(column.fill_null(""))

    def _tags(self, cells: Cells) -> pa.DictionaryArray:
        parts = [self._text(cells, role) for role in ("station", "tag") if role in self._roles]
        return pc.binary_join_element_wise(*parts, "\n").dictionary_encode()
