"""The whole `estimate` command on a day of 50 frames/s, against `pandas.read_csv` alone."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import command, conclude, header, row

# In a process of its own, since a child's peak memory starts from its parent's.
_READ = """import sys, time, pandas
began = time.perf_counter()
table = pandas.read_csv(sys.argv[1])
print(time.perf_counter() - began)
if sys.argv[2:]: table.to_csv(sys.argv[2], index=False, float_format="%.7g")"""


def pandas_s(*paths: Path) -> float:
    return float(subprocess.check_output([sys.executable, "-c", _READ, *paths]))


def main() -> None:
    header("Digits", "File, MB", "pandas, s", "`estimate`, s", "Ratio", "Peak, MB")
    met = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        command("simulate --output summer.csv", folder)
        command("simulate --step-s 0.02 --output 17.csv --line-output line.toml", folder)
        command("calibrate summer.csv --line line.toml --output cal.json", folder)
        pandas_s(folder / "17.csv", folder / "7.csv")
        for digits in (17, 7):
            path = folder / f"{digits}.csv"
            words = f"estimate {path.name} --line line.toml --calibration cal.json --output out.csv"
            runs = [(pandas_s(path), *command(words, folder)) for _ in range(5)]
            theirs, ours, _ = map(min, zip(*runs, strict=True))
            peak = max(run[2] for run in runs)
            size = f"{path.stat().st_size / 1e6:.0f}"
            row(digits, size, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}", f"{peak:.0f}")
            met += [ours <= 2 * theirs, peak < 300]
    conclude("at most twice the time of pandas.read_csv, in under 300 MB", met)


if __name__ == "__main__":
    main()
