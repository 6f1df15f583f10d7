"""Ten days against one: the time of `calibrate`, and the peak memory of the whole command."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import command, conclude, header, row, seconds
from phasorline.core import Method, calibrate
from phasorline.core.simulation import DESIGNS, simulate


def peak_mb(design: str, method: Method) -> float:
    with tempfile.TemporaryDirectory() as folder:
        make = f"simulate --design {design} --days 10 --output in.csv --line-output line.toml"
        command(make, Path(folder))
        run = f"calibrate in.csv --line line.toml --output out.json --method {method}"
        return command(run, Path(folder))[1]


def main() -> None:
    header("Line", "Method", "One day, s", "Ten days, s", "Ratio", "Peak for ten, MB")
    met = []
    for design in DESIGNS.values():
        records = simulate(design), simulate(design, days=10)
        for method in Method:
            one, ten = (
                seconds(partial(calibrate, r.measured, r.line, method=method)) for r in records
            )
            peak = peak_mb(design.name, method)
            row(design.name, method, f"{one:.2f}", f"{ten:.2f}", f"{ten / one:.1f}", f"{peak:.0f}")
            met += [ten / one <= 12, peak < 500]
    conclude("ten days in at most 12 times the time of one, and under 500 MB", met)


if __name__ == "__main__":
    main()
