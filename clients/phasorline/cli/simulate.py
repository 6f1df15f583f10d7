"""`phasorline simulate`."""

from pathlib import Path
from typing import Any

import click

from phasorline.cli.display import progress_bar
from phasorline.cli.options import FILE, TIME, as_option, require_distinct
from phasorline.core import InvalidValueError, simulation
from phasorline.files import write_measurements
from phasorline.files.line_file import format_line
from phasorline.files.tables import write_table
from phasorline.files.text import writing


@click.command(context_settings={"show_default": True})
@click.option("--output", type=FILE, required=True, help="Where the measurements go, as CSV.")
@click.option("--line-output", type=FILE, help="Also write the line file here.")
@click.option("--truth-output", type=FILE, help="Also write the true parameters here, as CSV.")
@click.option("--design", type=click.Choice(list(simulation.DESIGNS)), default="medium")
@click.option("--start", type=TIME, default="2025-07-15", help="It sets the season too.")
@click.option("--days", default=1.0)
@click.option("--step-s", default=60.0, help="Seconds between rows; 0.02 gives 50 frames/s.")
@click.option("--seed", default=0, help="Days with one seed share their instrument errors.")
@click.option("--error-scale", default=1.0, help="Scales the instrument errors; 0 removes them.")
@click.option("--noise", default=2e-5, help="Relative noise of a phasor's one-minute mean.")
@click.option("--sensor-noise-c", default=0.2, help="Noise of the reference temperature.")
def simulate(
    output: Path, line_output: Path | None, truth_output: Path | None, design: str, **options: Any
) -> None:
    """Simulate the PMUs of a line whose truth is known."""
    require_distinct([output, line_output, truth_output], [])
    with progress_bar("Simulating"):
        try:
            result = simulation.simulate(simulation.DESIGNS[design], **options)
        except InvalidValueError as error:
            raise as_option(error) from error
        write_measurements(output, result.measured)
        if line_output:
            with writing(line_output) as file:
                file.write(format_line(result.line))
        if truth_output:
            truth = {
                "time": result.measured.time,
                "r_ohm": result.impedance_ohm.real,
                "x_ohm": result.impedance_ohm.imag,
                "g_siemens": result.admittance_siemens.real,
                "b_siemens": result.admittance_siemens.imag,
                "conductor_temp_c": result.conductor_temp_c,
            }
            with writing(truth_output) as file:
                write_table(file, truth)
    click.echo(f"{len(result.measured):,} simulated rows of line {result.line.id}", err=True)
