"""The commands that work on files, with no server."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click
import numpy as np

from phasorline import core
from phasorline.cli.display import (
    describe_calibration,
    describe_estimates,
    progress_bar,
    read_with_bar,
    show_validation,
)
from phasorline.cli.options import FILE, require_distinct, search_options
from phasorline.core import validation
from phasorline.core.averaging import with_temperatures
from phasorline.core.estimation import require_same_line
from phasorline.files import (
    FileError,
    read_calibration,
    read_line,
    write_calibration,
    write_estimates,
)
from phasorline.files.measurement_file import read_temperatures
from phasorline.files.result_files import write_ranking

_line_option = click.option("--line", "line_file", type=FILE, required=True, help="The line file.")
_temperatures_option = click.option(
    "--temperatures", type=FILE, help="A file of time and conductor_temp_c, at any rate."
)


def _samples(files: Sequence[Path], line: core.Line, temperatures: Path | None) -> core.Samples:
    samples = core.Samples.concatenate([core.average(read_with_bar(path), line) for path in files])
    # As in the services, the first sample of an interval stands.
    samples = samples[np.unique(samples.time, return_index=True)[1]]
    return (
        with_temperatures(samples, *read_temperatures(temperatures), line)
        if temperatures
        else samples
    )


def _calibration(path: Path, line: core.Line) -> core.Calibration:
    calibration = read_calibration(path)
    try:
        require_same_line(calibration, line)
    except core.InvalidValueError as error:
        raise FileError(path, f"{error.problem}.") from error
    return calibration


@click.command()
@click.argument("files", type=FILE, nargs=-1, required=True)
@_line_option
@click.option("--output", type=FILE, required=True, help="Where the calibration goes, as JSON.")
@_temperatures_option
@search_options
@click.option("--ranking", type=FILE, help="Also write every subset's scores here, as CSV.")
@click.option("--threads", type=click.IntRange(1, 1024), help="[default: one for each processor]")
def calibrate(
    files: tuple[Path, ...],
    line_file: Path,
    output: Path,
    temperatures: Path | None,
    method: core.Method | None,
    subsets: core.SubsetOptions,
    ranking: Path | None,
    threads: int | None,
) -> None:
    """Calibrate a line on one or more files, with conductor temperatures for reference."""
    require_distinct([output, ranking], [*files, line_file, temperatures])
    line = read_line(line_file)
    samples = _samples(files, line, temperatures)
    try:
        with progress_bar("Searching subsets") as progress:
            search = core.calibrate(
                samples, line, method=method, subsets=subsets, threads=threads, progress=progress
            )
    except core.CannotCalibrateError as error:
        raise FileError(", ".join(map(str, files)), str(error)) from error
    write_calibration(output, search.calibration)
    if ranking:
        write_ranking(ranking, search.ranking)
    click.echo(describe_calibration(search.calibration), err=True)


@click.command()
@click.argument("file", type=FILE)
@_line_option
@click.option("--output", type=FILE, required=True, help="Where the estimates go, as CSV.")
@click.option(
    "--calibration", "calibration_file", type=FILE, help="Without one there is no temperature."
)
def estimate(file: Path, line_file: Path, output: Path, calibration_file: Path | None) -> None:
    """Estimate R, X, G, B and temperature from a file."""
    require_distinct([output], [file, line_file, calibration_file])
    line = read_line(line_file)
    calibration = _calibration(calibration_file, line) if calibration_file else None
    estimates = core.estimate(core.average(read_with_bar(file), line), line, calibration)
    write_estimates(output, estimates)
    click.echo(describe_estimates(estimates), err=True)


@click.command()
@click.argument("file", type=FILE)
@_line_option
@click.option("--calibration", "calibration_file", type=FILE, required=True)
@_temperatures_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
def validate(
    file: Path, line_file: Path, calibration_file: Path, temperatures: Path | None, as_json: bool
) -> None:
    """Check a calibration against another record. Exits with 1 if it fails."""
    line = read_line(line_file)
    calibration = _calibration(calibration_file, line)
    try:
        result = validation.validate(_samples([file], line, temperatures), line, calibration)
    except core.InvalidValueError as error:
        raise FileError(file, f"{error.problem}.") from error
    if as_json:
        click.echo(json.dumps({"passed": result.passed, **asdict(result)}, indent=2))
    else:
        show_validation(result)
    raise SystemExit(0 if result.passed else 1)
