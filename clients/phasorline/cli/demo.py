"""`phasorline demo`: the whole product on a simulated line."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from phasorline.cli.display import describe_calibration, progress_bar
from phasorline.cli.options import FILE, require_distinct
from phasorline.cli.plots import plot_demo
from phasorline.cli.processes import serving
from phasorline.client import Client
from phasorline.core import PhasorlineError, Samples, average, calibrate, estimate
from phasorline.core.arrays import FloatArray
from phasorline.core.model.calibration import REFERENCE_TEMP_C
from phasorline.core.simulation import DESIGNS, simulate
from phasorline.report.page import write_report
from phasorline.report.served import served_subject
from phasorline.report.subject import Subject

_STEP_S = 2.0
_PATIENCE_S = 60.0


@click.command()
@click.option(
    "--output", type=FILE, default="phasorline-demo.png", show_default=True, help="The plot."
)
@click.option("--report", type=FILE, help="[default: beside the plot, as .html]")
def demo(output: Path, report: Path | None) -> None:
    """Run the three services on a simulated line, and plot and report the result."""
    report = report or output.parent / f"{output.stem}.html"
    require_distinct([output, report], [])
    summer = simulate(DESIGNS["medium"], start="2025-07-15", step_s=_STEP_S)
    winter = simulate(DESIGNS["medium"], start="2026-01-20", step_s=_STEP_S)
    line = summer.line
    click.echo(
        f"A simulated {line.nominal_voltage_kv:g} kV line of {line.length_km:g} km, "
        "with instrument errors of up to 1 %."
    )

    with _three_services() as client:
        client.create_line(line)
        _stream(client, line.id, summer.measured, "a summer day, with a temperature sensor")
        with progress_bar("Searching subsets") as progress:
            stored = client.wait_for_job(client.start_job(line.id).id, progress=progress)
        click.echo(f"\n{describe_calibration(stored.calibration)}\n")

        unsensed = replace(winter.measured, conductor_temp_c=np.empty(0))
        client.write_weather({line.id: winter.weather})
        _stream(client, line.id, unsensed, "a winter day, with weather and without the sensor")
        calibrated = client.list_estimates(line.id, start=unsensed.time[0])
        samples = client.list_samples(line.id, start=unsensed.time[0])
        subject = _rated_day(client, line.id, samples)

    # The product gives no temperature without a calibration. This is what it declines to give.
    assert line.nominal.r_ohm
    assert line.nominal.alpha_per_c
    plain_rise = estimate(samples, line).r_ohm / line.nominal.r_ohm - 1
    plain_c = REFERENCE_TEMP_C + plain_rise / line.nominal.alpha_per_c
    true_c = winter.conductor_temp_c.reshape(len(samples), -1).mean(axis=1)

    click.echo(
        "\nError of the conductor temperature on the winter day (rms, simulated):\n"
        f"  without calibration  {_rms(plain_c - true_c):6.1f} °C\n"
        f"  with calibration     {_rms(calibrated.conductor_temp_c - true_c):6.1f} °C\n"
    )
    plot_demo(output, true_c, plain_c, calibrated)
    click.echo(f"The plot is in {output}")
    # The services keep only the best subsets, and the map is to show them all.
    ranking = calibrate(average(summer.measured, line), line).ranking
    write_report(report, replace(subject, searched=ranking, remark="Simulated data"))
    click.echo(f"The report on that day, with its ratings, is in {report}")


def _rated_day(client: Client, line_id: str, samples: Samples) -> Subject:
    deadline_s = time.monotonic() + _PATIENCE_S
    with closing(client.watch_ratings([line_id], from_beginning=True)) as updates:
        for update in updates:
            if any(samples.time[-1] in each.time for each in update.ratings.values()):
                break
            if time.monotonic() > deadline_s:
                raise PhasorlineError("the estimates were made, but no ratings follow.")
    return served_subject(
        client, line_id, samples.time[0], samples.time[0] + np.timedelta64(1, "D")
    )


@contextmanager
def _three_services() -> Iterator[Client]:
    # The user's own PHASORLINE_DATABASE_URL must not receive a simulated line.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PHASORLINE_")}
    with ExitStack() as stack:
        arguments = ["--data-dir", stack.enter_context(tempfile.TemporaryDirectory())]
        addresses, last = {}, stack.enter_context(ExitStack())
        for name in ("ingestion", "calibration", "estimation"):
            own = last if name == "calibration" else stack  # it holds the others' Redis
            address = own.enter_context(serving(name, *arguments, environment=environment))
            click.echo(f"Started {name} on {address}")
            addresses[f"{name}_address"] = address
            arguments.append(f"--{name}-address={address}")
        yield stack.enter_context(Client(addresses.pop("ingestion_address"), **addresses))  # type: ignore[arg-type]


def _stream(client: Client, line_id: str, rows: Samples, what: str) -> None:
    with progress_bar("Sending") as progress:
        client.replay(line_id, rows, progress=progress)
    click.echo(f"Streamed {2 * len(rows):,} frames of {what}")


def _rms(errors: FloatArray) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))
