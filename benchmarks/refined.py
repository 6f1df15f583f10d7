"""What method `refined` costs: calibrating against NMNL, and filtering against single samples."""

from functools import partial

from benchmarks.timing import conclude, header, row, seconds
from phasorline.core import Method, calibrate, estimate
from phasorline.core.simulation import DESIGNS, simulate


def main() -> None:
    header("Line", "nmnl, s", "refined, s", "Ratio", "Filter, µs a sample", "Ratio to unfiltered")
    met = []
    for design in DESIGNS.values():
        day, month = simulate(design), simulate(design, days=30).measured
        runs = [
            partial(calibrate, day.measured, day.line, method=m)
            for m in (Method.NMNL, Method.REFINED)
        ]
        nmnl, refined = (seconds(run, 9) for run in runs)
        plain, filtered = (
            seconds(partial(estimate, month, day.line, run().calibration)) / len(month)
            for run in runs
        )
        cells = f"{nmnl:.3f}", f"{refined:.3f}", f"{refined / nmnl:.2f}"
        row(design.name, *cells, f"{1e6 * filtered:.1f}", f"{filtered / plain:.0f}")
        met.append(refined <= 2 * nmnl)
    conclude("refined in at most twice the time of nmnl", met)


if __name__ == "__main__":
    main()
