"""Whole files of measurements or of reference temperatures, in memory."""

import os
from collections.abc import Sequence

import numpy as np

from phasorline.core import FileSettings, InvalidValueError, Line, Samples
from phasorline.core.arrays import FloatArray, TimeArray
from phasorline.core.channels.channel import listing
from phasorline.core.channels.settings import DATE_ORDERS
from phasorline.core.search import Progress
from phasorline.files.formats import open_streams
from phasorline.files.recording import Recording, celsius, temperature_channel
from phasorline.files.tables.writer import write_table
from phasorline.files.text import FileError, FilePath, writing

_PHASORS = {
    "sending_voltage": ("vs_mag_v", "vs_ang_deg"),
    "sending_current": ("is_mag_a", "is_ang_deg"),
    "receiving_voltage": ("vr_mag_v", "vr_ang_deg"),
    "receiving_current": ("ir_mag_a", "ir_ang_deg"),
}
_OPTIONAL = ["frequency_hz", "conductor_temp_c"]


def read_measurements(
    paths: FilePath | Sequence[FilePath], line: Line, *, progress: Progress | None = None
) -> Samples:
    """Read a line's rows from one or more files, in order of time and with its corrections.

    `average` turns them into samples.
    """
    several = [paths] if isinstance(paths, str | os.PathLike) else paths
    return Samples.concatenate(
        list(Recording.of(several, line, progress, temperatures=True).rows())
    )


def read_temperatures(path: FilePath, settings: FileSettings) -> tuple[TimeArray, FloatArray]:
    """Read a sensor's own file, in order of time. It shares the line's zone and order of dates."""
    order = settings.time_format if settings.time_format in DATE_ORDERS else None
    own = FileSettings(time_format=order, time_zone=settings.time_zone, encoding=settings.encoding)
    stream, *_ = open_streams(path, own)
    try:
        index = temperature_channel(stream, settings.temperature)
    except InvalidValueError as error:
        raise FileError(path, str(error)) from error
    if index is None:
        raise FileError(
            path,
            f"has no conductor_temp_c among {listing(stream.catalogue.labels)}.\n"
            "Name the column as file.temperature in the line file.",
        )
    if not (blocks := [block for block in stream.blocks([index]) if len(block.time)]):
        raise FileError(path, "has a header and no rows.")
    time = np.concatenate([block.time for block in blocks])
    temp_c = celsius(stream, index, np.concatenate([block.values[index] for block in blocks]))
    by_time = np.argsort(time, kind="stable")
    return time[by_time], temp_c[by_time]


def write_measurements(path: FilePath, rows: Samples) -> None:
    """Write CSV in our own columns. An optional column with no value is left out."""
    columns = {"time": rows.time}
    for phasor, (magnitude, angle) in _PHASORS.items():
        columns[magnitude] = np.abs(getattr(rows, phasor))
        columns[angle] = np.angle(getattr(rows, phasor), deg=True)
    for name in _OPTIONAL:
        if not np.isnan(getattr(rows, name)).all():
            columns[name] = getattr(rows, name)
    with writing(path) as file:
        write_table(file, columns)
