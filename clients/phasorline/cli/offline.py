"""The commands that work on files, with no server."""

from pathlib import Path

import click

from phasorline import core
from phasorline.cli.display import (
    describe_calibration,
    describe_estimates,
    progress_bar,
    read_with_bar,
)
from phasorline.cli.options import FILE, require_distinct, search_options
from phasorline.core.estimation import require_same_line
from phasorline.files import (
    FileError,
    read_calibration,
    read_line,
    write_calibration,
    write_estimates,
)
from phasorline.files.result_files import write_ranking

_line_option = click.option("--line", "line_file", type=FILE, required=True, help="The line file.")


@click.command()
@click.argument("file", type=FILE)
@_line_option
@click.option("--output", type=FILE, required=True, help="Where the calibration goes, as JSON.")
@search_options
@click.option("--ranking", type=FILE, help="Also write every subset's scores here, as CSV.")
@click.option("--threads", type=click.IntRange(1, 1024), help="[default: one for each processor]")
def calibrate(
    file: Path,
    line_file: Path,
    output: Path,
    method: core.Method | None,
    subsets: core.SubsetOptions,
    ranking: Path | None,
    threads: int | None,
) -> None:
    """Calibrate a line on a file that has conductor temperatures."""
    require_distinct([output, ranking], [file, line_file])
    line = read_line(line_file)
    samples = core.average(read_with_bar(file), line)
    try:
        with progress_bar("Searching subsets") as progress:
            search = core.calibrate(
                samples, line, method=method, subsets=subsets, threads=threads, progress=progress
            )
    except core.CannotCalibrateError as error:
        raise FileError(file, str(error)) from error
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
    line, calibration = read_line(line_file), None
    if calibration_file:
        calibration = read_calibration(calibration_file)
        try:
            require_same_line(calibration, line)
        except core.InvalidValueError as error:
            raise FileError(calibration_file, f"{error.problem}.") from error
    estimates = core.estimate(core.average(read_with_bar(file), line), line, calibration)
    write_estimates(output, estimates)
    click.echo(describe_estimates(estimates), err=True)
