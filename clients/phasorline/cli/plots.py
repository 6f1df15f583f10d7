"""The demo's plot."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from phasorline.core import Estimates
from phasorline.core.arrays import FloatArray
from phasorline.core.uncertainty import COVERAGE
from phasorline.files import FileError


def plot_demo(path: Path, true_c: FloatArray, plain_c: FloatArray, calibrated: Estimates) -> None:
    """Draw a day's temperature without and with calibration, each beside the truth."""
    hours = (calibrated.time - calibrated.time[0]) / np.timedelta64(1, "h")
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    figure.suptitle("Conductor temperature from two PMUs: a simulated winter day", weight="bold")
    panels = (
        ("Without calibration", plain_c, "#c4451c"),
        ("Calibrated on a summer day", calibrated.conductor_temp_c, "#1f6fb2"),
    )
    for axes, (title, temp_c, colour) in zip(figure.subplots(1, 2), panels, strict=True):
        error = np.sqrt(np.nanmean((temp_c - true_c) ** 2))
        axes.plot(hours, temp_c, color=colour, linewidth=0.9, label="Estimate")
        axes.plot(hours, true_c, color="black", linewidth=0.9, label="Truth")
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Hour of the day", ylabel="°C")
        axes.set_title(f"{title}: {error:.1f} °C rms", fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    band_c = COVERAGE * calibrated.conductor_temp_std_c
    axes.fill_between(
        hours, temp_c - band_c, temp_c + band_c, color=colour, alpha=0.25, lw=0, label="95 % band"
    )
    for axes in figure.axes:
        axes.legend(frameon=False)
    try:
        figure.savefig(path, dpi=120)
    except (OSError, ValueError) as error:
        raise FileError(path, f"cannot be written: {error}") from error
