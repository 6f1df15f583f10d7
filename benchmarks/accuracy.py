"""Temperature error on a winter day after calibration on a summer day, over simulated lines."""

import numpy as np

from benchmarks.timing import conclude, header, row
from phasorline.core import Method, calibrate, estimate
from phasorline.core.simulation import DESIGNS, simulate

DRAWS = 100


def main() -> None:
    header(
        "Line",
        "Method",
        "Median rms, °C",
        "95th percentile, °C",
        "Fewest rows with a value",
        "Worst α",
        "Within 1.96 σ",
    )
    met = []
    for design in DESIGNS.values():
        for method, by_weather in [*((each, False) for each in Method), (Method.REFINED, True)]:
            errors, alphas, stds = [], [], []
            for seed in range(DRAWS):
                summer = simulate(design, seed=seed)
                winter = simulate(design, seed=seed, start="2026-01-20")
                weather = summer.weather if by_weather else None
                search = calibrate(summer.measured, summer.line, weather=weather, method=method)
                calibration = search.calibration
                found = estimate(winter.measured, winter.line, calibration)
                errors.append(found.conductor_temp_c - winter.conductor_temp_c)
                stds.append(found.conductor_temp_std_c)
                alphas.append(abs(calibration.alpha_per_c / winter.line.nominal.alpha_per_c - 1))
            rms = np.sqrt(np.nanmean(np.square(errors), axis=1))
            covered = np.isfinite(errors).mean(axis=1).min()
            cells = (f"{value:.2f}" for value in np.percentile(rms, [50, 95]))
            within = np.mean(np.abs(errors) <= 1.96 * np.array(stds))
            shares = (f"{100 * x:.1f} %" if x else "" for x in (covered, max(alphas), within))
            row(design.name, method + ", from weather" * by_weather, *cells, *shares)
            if by_weather:
                met.append(np.percentile(rms, 95) <= 0.8)
            elif method is Method.REFINED:
                met += [np.percentile(rms, 95) <= 0.5, max(alphas) <= 0.03]
    conclude(
        "for refined, a 95th percentile of 0.5 °C with α within 3 %, or 0.8 °C from weather", met
    )


if __name__ == "__main__":
    main()
