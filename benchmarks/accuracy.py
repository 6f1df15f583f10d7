"""Temperature error on a winter day after calibration on a summer day, over simulated lines."""

import numpy as np

from benchmarks.timing import header, row
from phasorline.core import Method, calibrate, estimate
from phasorline.core.simulation import DESIGNS, simulate

DRAWS = 100


def main() -> None:
    header("Line", "Method", "Median rms, °C", "95th percentile, °C", "Fewest rows with a value")
    for design in DESIGNS.values():
        for method in Method:
            errors = []
            for seed in range(DRAWS):
                summer = simulate(design, seed=seed)
                winter = simulate(design, seed=seed, start="2026-01-20")
                calibration = calibrate(summer.measured, summer.line, method=method).calibration
                found = estimate(winter.measured, winter.line, calibration).conductor_temp_c
                errors.append(found - winter.conductor_temp_c)
            rms = np.sqrt(np.nanmean(np.square(errors), axis=1))
            covered = np.isfinite(errors).mean(axis=1).min()
            cells = (f"{value:.2f}" for value in np.percentile(rms, [50, 95]))
            row(design.name, method, *cells, f"{100 * covered:.0f} %")


if __name__ == "__main__":
    main()
