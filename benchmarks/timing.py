"""What the benchmarks share. Each prints a Markdown table, and fails if it misses a target."""

import sys
import timeit
from collections.abc import Callable, Sequence


def seconds(work: Callable[[], object], repeat: int = 3) -> float:
    """Return the best of several runs, which is the one least disturbed."""
    return min(timeit.repeat(work, number=1, repeat=repeat))


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def conclude(target: str, met: Sequence[bool]) -> None:
    print(f"\n{'Met' if all(met) else 'MISSED'}: {target}\n")
    sys.exit(not all(met))
