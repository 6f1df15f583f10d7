"""Estimating a line's samples with its selected calibration."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasorline.client import wire
from phasorline.core import Estimates, Samples, estimate
from phasorline.core.tracking import RESTART_S, Memory, track
from phasorline.services.estimation.filters import Run
from phasorline.services.peers import CalibrationPeer
from phasorline.v1.calibration_pb2 import Calibration
from phasorline.v1.line_pb2 import Line
from phasorline.v1.series_pb2 import EstimateSeries

_LEAP_S = 1800
_LATE_S = 600


async def selected_calibration(
    line: Line, cached: bytes | None, peer: CalibrationPeer
) -> Calibration:
    """Return the cache's entry, or on a miss the calibration service's answer.

    If that service is out of reach this raises: "uncalibrated" would be a wrong answer.
    """
    return await peer.selected(line.id) if cached is None else Calibration.FromString(cached)


def estimate_series(line: Line, samples: Samples, calibration: Calibration) -> EstimateSeries:
    """Estimate samples with a fresh filter. An empty `calibration` stands for none."""
    decoded = wire.decode_calibration(calibration) if calibration.id else None
    estimates = estimate(samples, wire.decode_line(line), decoded)
    return wire.encode_estimates(line.id, estimates, [calibration.id] * len(estimates))


@dataclass(frozen=True, eq=False)
class Outcome:
    """Estimates, those at which the cause of drift changed, and the filters after them."""

    series: EstimateSeries
    drift_events: list[bool]
    runs: list[Run]


def continue_runs(
    line: Line, samples: Samples, calibration: Calibration, runs: Sequence[Run]
) -> Outcome:
    """Estimate samples in the order they came, each stretch with the filter that it follows on."""
    decoded = wire.decode_calibration(calibration) if calibration.id else None
    settings, runs = wire.decode_line(line), list(runs)
    time_us = samples.time.view(np.int64)
    steps_s = np.diff(time_us) / 1e6
    edges = [0, *np.flatnonzero((steps_s <= 0) | (steps_s > _LEAP_S)) + 1, len(samples)]
    parts, events = [], []
    for start, stop in itertools.pairwise(edges):
        run, runs = _take_run(runs, int(time_us[start]))
        cause = run.memory.drift_cause
        if decoded and decoded.refinement:
            if run.calibration_id != calibration.id:
                run = Run(calibration.id, Memory())
            parts.append(track(samples[start:stop], settings, decoded, run.memory))
            runs.insert(0, run)
        else:
            parts.append(estimate(samples[start:stop], settings, decoded))
        events += (np.diff(parts[-1].drift_cause, prepend=cause) != 0).tolist()
    ids = [calibration.id] * len(samples)
    return Outcome(wire.encode_estimates(line.id, Estimates.concatenate(parts), ids), events, runs)


def _take_run(runs: list[Run], time_us: int) -> tuple[Run, list[Run]]:
    """Return the filter for samples that begin at a time, and the others that are to be kept."""

    def ahead_s(run: Run) -> float:
        return (time_us - run.memory.time_us) / 1e6

    if behind := [run for run in runs if 0 < ahead_s(run) <= RESTART_S]:
        run = min(behind, key=ahead_s)
        if ahead_s(run) <= _LEAP_S:
            return run, [other for other in runs if other is not run]
        # A leap may be one wild time stamp, after which the old run goes on.
        return Run(run.calibration_id, Memory(run.memory.values.copy())), runs
    if passed := [run for run in runs if -_LATE_S <= ahead_s(run) <= 0]:
        # A sample that comes a little late is still subject to the drift that is known.
        run = max(passed, key=ahead_s)
        return Run(run.calibration_id, run.memory.rewound(time_us)), runs
    return Run("", Memory()), runs
