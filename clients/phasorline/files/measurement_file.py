"""The measurement file: both ends' phasors by magnitude and angle, one row for each time."""

import numpy as np

from phasorline.core import Samples
from phasorline.core.arrays import ComplexArray, FloatArray, IntArray, TimeArray
from phasorline.core.averaging import instants
from phasorline.core.search import Progress
from phasorline.files.tables import Chunk, read_table, write_table
from phasorline.files.text import FileError, FilePath, writing
from phasorline.files.times import format_time

_PHASORS = {
    "sending_voltage": ("vs_mag_v", "vs_ang_deg"),
    "sending_current": ("is_mag_a", "is_ang_deg"),
    "receiving_voltage": ("vr_mag_v", "vr_ang_deg"),
    "receiving_current": ("ir_mag_a", "ir_ang_deg"),
}
_REQUIRED = [name for names in _PHASORS.values() for name in names]
_OPTIONAL = ["frequency_hz", "conductor_temp_c"]


def read_measurements(path: FilePath, *, progress: Progress | None = None) -> Samples:
    """Read a measurement file's rows, in order of time. `average` turns them into samples.

    A row that repeats another is dropped. Rows that share a time and differ are refused.
    """
    parts, lines = [], []
    for chunk in read_table(path, _REQUIRED, _OPTIONAL, progress):
        parts.append(_rows(chunk))
        lines.append(chunk.lines)
    if not any(parts):
        raise FileError(path, "has a header and no rows.")
    rows = Samples.concatenate(parts)
    del parts
    time = instants(rows.time)
    if np.all(time[1:] > time[:-1]):
        return rows
    order = np.argsort(time, kind="stable")
    return _without_repeats(path, rows[order], np.concatenate(lines)[order])


def read_temperatures(path: FilePath) -> tuple[TimeArray, FloatArray]:
    """Read a file of `time` and `conductor_temp_c`, in order of time."""
    chunks = list(read_table(path, ["conductor_temp_c"], [], None))
    if not any(len(chunk.time) for chunk in chunks):
        raise FileError(path, "has a header and no rows.")
    time = np.concatenate([chunk.time for chunk in chunks])
    order = np.argsort(time, kind="stable")
    return time[order], np.concatenate([c.columns["conductor_temp_c"] for c in chunks])[order]


def write_measurements(path: FilePath, rows: Samples) -> None:
    """Write a measurement file. An optional column with no value is left out."""
    columns = {"time": rows.time}
    for phasor, (magnitude, angle) in _PHASORS.items():
        columns[magnitude] = np.abs(getattr(rows, phasor))
        columns[angle] = np.angle(getattr(rows, phasor), deg=True)
    for name in _OPTIONAL:
        if not np.isnan(getattr(rows, name)).all():
            columns[name] = getattr(rows, name)
    with writing(path) as file:
        write_table(file, columns)


def _rows(chunk: Chunk) -> Samples:
    values: dict[str, FloatArray | ComplexArray] = {
        name: chunk.columns[name] for name in _OPTIONAL if name in chunk.columns
    }
    for phasor, names in _PHASORS.items():
        magnitude, angle = (chunk.columns[name] for name in names)
        # A negative magnitude, or an angle such as -9999, is a historian's mark for "no value".
        with np.errstate(invalid="ignore"):
            phasors = magnitude * np.exp(1j * np.radians(angle))
        values[phasor] = np.where((magnitude >= 0) & ~np.isin(angle, _MARKERS), phasors, np.nan)
    return Samples(time=chunk.time, **values)  # type: ignore[arg-type]


_MARKERS = (-999, -9999, -99999, 9999, 99999)


def _without_repeats(path: FilePath, rows: Samples, lines: IntArray) -> Samples:
    time = instants(rows.time)
    repeats = np.flatnonzero(time[1:] == time[:-1]) + 1
    for name in (*_PHASORS, *_OPTIONAL):
        now, before = (getattr(rows, name)[at] for at in (repeats, repeats - 1))
        differing = repeats[(now != before) & ~(np.isnan(now) & np.isnan(before))]
        if differing.size:
            at = differing[0]
            raise FileError(
                path,
                f"lines {lines[at - 1]} and {lines[at]} both have the time "
                f"{format_time(time[at])}, with different values.\n"
                "Export the times again with their zone, their seconds and their fractions.",
            )
    return rows[np.delete(np.arange(len(rows)), repeats)]
