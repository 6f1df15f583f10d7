"""What the commands show: progress bars, tables and summaries."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click
import numpy as np
import rich.progress
from rich.console import Console

from phasorline.core import Calibration, Estimates, Samples, Status
from phasorline.core.search import Progress
from phasorline.files import read_measurements
from phasorline.files.result_files import estimate_columns
from phasorline.files.times import format_time


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Show a bar on standard error if that is a terminal, and clear it afterwards."""
    console = Console(stderr=True)
    with rich.progress.Progress(
        console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def read_with_bar(path: Path) -> Samples:
    with progress_bar("Reading") as progress:
        return read_measurements(path, progress=progress)


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, never cut or wrapped, so that ids can be copied."""
    cells = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def describe_calibration(calibration: Calibration) -> str:
    best = calibration.selected_subset

    def net(ratio: complex) -> str:
        return f"{100 * (abs(ratio) - 1):+.4f} %, {1000 * np.angle(ratio):+.3f} mrad"

    held = " (held: the temperature varies too little to find it)" if calibration.alpha_held else ""
    return (
        f"Method      {calibration.method}, {calibration.subsets_evaluated:,} subsets of "
        f"{calibration.samples_used:,} samples\n"
        f"Selected    {format_time(best.first_time)} to {format_time(best.last_time)}\n"
        f"S_VIT       {best.s_vit:.4g} = {best.s_v:.3g} V × {best.s_i:.3g} A × {best.s_t:.3g} °C\n"
        f"R at 20 °C  {calibration.reference_resistance_ohm:.5g} Ω\n"
        f"α           {calibration.alpha_per_c:.5f} /°C{held}\n"
        f"X, B        {calibration.x_ohm:.5g} Ω, {1e6 * calibration.b_siemens:.5g} µS\n"
        f"a_r/a_s     {net(calibration.factors.net_voltage)}\n"
        f"b_r/b_s     {net(calibration.factors.net_current)}"
    )


def describe_estimates(estimates: Estimates) -> str:
    counts = Counter(estimate_columns(estimates)["status"]).most_common()
    text = f"{len(estimates):,} estimates: " + ", ".join(f"{n:,} {name}" for name, n in counts)
    if np.mean(estimates.status == Status.BAD_DATA) > 0.5:
        text += (
            "\nMost are bad_data. Check that voltages are phase-to-neutral volts, that both ends "
            "have values,\nand that no instrument has changed since any calibration was made."
        )
    return text
