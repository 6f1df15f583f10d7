"""What the benchmarks share. Each prints a Markdown table, and fails if it misses a target."""

import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path

# A child's peak starts at its parent's size, so a small process stands between.
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds(work: Callable[[], object], repeat: int = 3) -> float:
    """Return the best of several runs, which is the one least disturbed."""
    return min(timeit.repeat(work, number=1, repeat=repeat))


def command(words: str, folder: Path) -> tuple[float, float]:
    """Run `phasorline`, and return its seconds and its peak megabytes."""
    began = time.perf_counter()
    arguments = [sys.executable, "-m", "phasorline.cli", *words.split()]
    done = subprocess.run(
        [sys.executable, "-c", _PEAK, *arguments], cwd=folder, capture_output=True, check=False
    )
    if done.returncode:
        sys.exit(f"phasorline {words} failed")
    megabytes = int(done.stdout.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - began, megabytes


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def conclude(target: str, met: Sequence[bool]) -> None:
    print(f"\n{'Met' if all(met) else 'MISSED'}: {target}\n")
    sys.exit(not all(met))
