"""`phasorline demo`: the whole product on a simulated line."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from phasorline.cli.display import describe_calibration, progress_bar
from phasorline.cli.options import FILE
from phasorline.cli.plots import plot_demo
from phasorline.cli.processes import serving
from phasorline.client import Client
from phasorline.core import Samples, estimate
from phasorline.core.arrays import FloatArray
from phasorline.core.calibration import REFERENCE_TEMP_C
from phasorline.core.simulation import DESIGNS, simulate

_STEP_S = 2.0


@click.command()
@click.option(
    "--output", type=FILE, default="phasorline-demo.png", show_default=True, help="The plot."
)
def demo(output: Path) -> None:
    """Run the three services on a simulated line, and plot the result."""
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
        _stream(client, line.id, unsensed, "a winter day, without the sensor")
        calibrated = client.list_estimates(line.id, start=unsensed.time[0])
        samples = client.list_samples(line.id, start=unsensed.time[0])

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


@contextmanager
def _three_services() -> Iterator[Client]:
    # The user's own PHASORLINE_DATABASE_URL must not receive a simulated line.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PHASORLINE_")}
    with ExitStack() as stack:
        arguments = ["--data-dir", stack.enter_context(tempfile.TemporaryDirectory())]
        addresses = {}
        for name in ("ingestion", "calibration", "estimation"):
            address = stack.enter_context(serving(name, *arguments, environment=environment))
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
