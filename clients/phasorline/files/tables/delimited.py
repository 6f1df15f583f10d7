"""CSV and its kin. Arrow reads each block that is regular, and Python's reader the others."""

import csv
import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from phasorline.core.search import Progress
from phasorline.files.tables.grid import HEAD_ROWS, Cells, Grid, mask
from phasorline.files.tables.header import count_values, find_header
from phasorline.files.text import MAX_DATA_BYTES, FileError, FilePath, likely_encoding, reading

MAX_ROW_CHARS = 4 << 20

_BLOCK_CHARS = 4 << 20
_SEPARATORS = ",;\t|"


class Delimited(Grid):
    format = "CSV"

    def __init__(self, path: FilePath, encoding: str | None) -> None:
        self.path = path
        with reading(path, MAX_DATA_BYTES) as file:
            self._encoding = encoding or likely_encoding(file.read(1 << 16))
        with self._open() as (_, text):
            lines = self._block(text, 0).split("\n", HEAD_ROWS)[:HEAD_ROWS]

        def merit(separator: str) -> tuple[int, int]:
            some = [line[:4000] for line in lines if line.strip()][-30:]
            rows = [_split(line, separator) for line in some]
            return count_values(rows), sum(map(len, rows))

        self._separator = max(_SEPARATORS, key=merit)
        self.header = find_header(path, [_split(line, self._separator) for line in lines])

    def batches(
        self, texts: Sequence[int], numbers: Sequence[int], progress: Progress | None
    ) -> Iterator[Cells]:
        with self._open() as (file, text):
            size, done = os.fstat(file.fileno()).st_size, self.header.line_count
            for _ in range(done):
                text.readline()
            while block := self._block(text, done):
                data = block.encode()
                count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
                lines = range(done + 1, done + 1 + count)
                cells = self._regular(data, lines, texts, numbers)
                yield self._ragged(block, done, [*texts, *numbers]) if cells is None else cells
                done += count
                if progress:
                    progress(file.tell(), size)

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], IO[str]]]:
        with reading(self.path, MAX_DATA_BYTES) as file:
            try:
                yield file, io.TextIOWrapper(file, self._encoding, "replace")
            except UnicodeError as error:
                raise FileError(self.path, f"is not in the encoding {self._encoding}.") from error

    def _block(self, text: IO[str], lines_before: int) -> str:
        """Return whole rows. A quoted cell may go on for some lines."""
        block = text.read(_BLOCK_CHARS)
        for _ in range(100):
            rest = text.readline(MAX_ROW_CHARS)
            if len(rest) == MAX_ROW_CHARS:
                raise FileError(
                    self.path,
                    f"line {lines_before + block.count(chr(10)) + 1} has more than "
                    f"{MAX_ROW_CHARS:,} characters.\nCheck that the file is a table.",
                )
            block += rest
            if not rest or '"' not in block or block.count('"') % 2 == 0:
                break
        block = block.replace("\0", "").replace("\x1a", "")
        return block if block.endswith("\n") or not block else f"{block}\n"

    def _regular(
        self, data: bytes, lines: range, texts: Sequence[int], numbers: Sequence[int]
    ) -> Cells | None:
        known = len(self.header.columns)
        width = len(_split(data[: data.index(b"\n")].decode(), self._separator))
        if not known <= width <= known + 100:
            return None
        for number_type in (pa.float64(), pa.string()):
            types = {str(n): number_type for n in numbers}
            types |= {str(n): pa.string() for n in (*texts, *range(known, width))}
            with suppress(pa.ArrowInvalid):
                table = pyarrow.csv.read_csv(
                    pa.BufferReader(data),
                    pyarrow.csv.ReadOptions(column_names=list(map(str, range(width)))),
                    pyarrow.csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                    pyarrow.csv.ConvertOptions(
                        column_types=types,
                        include_columns=list(types),
                        decimal_point=self.header.decimal,
                    ),
                )
                columns = {int(name): table[name].combine_chunks() for name in types}
                spare = (columns.pop(n) for n in range(known, width))
                if len(table) != len(lines) or any(mask(pc.not_equal(c, "")).any() for c in spare):
                    return None
                if b'"' in data and data.count(b'"') % 2:
                    return None
                return Cells(self.path, self.header, np.array(lines, np.int64), columns)
        return None

    def _ragged(self, block: str, lines_before: int, columns: Sequence[int]) -> Cells:
        # A row that nothing swallows shows that every quotation mark was closed.
        source = io.StringIO(f"{block}end\n")
        reader = csv.reader(
            source, delimiter=self._separator, skipinitialspace=self._separator != "\t"
        )
        rows, lines, line = [], [], lines_before + 1
        try:
            for row in reader:
                if any(cell.strip() for cell in row[len(self.header.columns) :]):
                    raise FileError(
                        self.path,
                        f"line {line}: more cells than the header has names.\n"
                        "A decimal comma needs semicolons between the cells.",
                    )
                rows.append(row)
                lines.append(line)
                line = lines_before + reader.line_num + 1
        except csv.Error:  # a cell too long for it
            rows.append([])
            lines.append(line)
        if rows[-1] != ["end"]:
            raise FileError(
                self.path,
                f"line {lines[-1]}: a quotation mark is never closed, or a cell is far too long.\n"
                "Remove it or close it.",
            )
        return self.cells_of(rows[:-1], lines[:-1], columns)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"), [])
    except csv.Error:
        return [line[:100]]
