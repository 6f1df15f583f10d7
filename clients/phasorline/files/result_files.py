"""Tables of results: estimates, and the ranking of subsets."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasorline.core import Estimates, Ranking, Status
from phasorline.core.estimation import VALUES
from phasorline.files.tables.writer import write_table
from phasorline.files.text import FilePath, writing
from phasorline.files.times import Unit


def spellings(kind: type[IntEnum]) -> NDArray[np.object_]:
    """Return each value's name. One from a later release's server is spelled "unknown"."""
    names = np.full(256, "unknown", object)
    names[list(kind)] = [each.name.lower() for each in kind]
    return names


_STATUS_NAMES = spellings(Status)


def estimate_columns(estimates: Estimates) -> dict[str, NDArray[Any]]:
    """Return the columns of an estimates file."""
    values = {name: getattr(estimates, name) for name in VALUES}
    return {"time": estimates.time, **values, "status": _STATUS_NAMES[estimates.status]}


def write_estimates(path: FilePath, estimates: Estimates) -> None:
    """Write estimates as CSV. A value that is not known is empty."""
    write_estimate_parts(path, [estimates])


def write_estimate_parts(path: FilePath, parts: Iterable[Estimates]) -> None:
    unit: Unit = "s"
    with writing(path) as file:
        for number, part in enumerate(parts):
            unit = write_table(file, estimate_columns(part), header=number == 0, unit=unit)


def write_ranking(path: FilePath, ranking: Ranking) -> None:
    """Write every subset's scores as CSV, best first."""
    with writing(path) as file:
        write_table(file, vars(ranking) | {"s_vit": ranking.s_vit})
