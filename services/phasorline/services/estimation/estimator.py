"""Estimating many lines' samples, each line with its own calibration and filter."""

import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasorline.client import wire
from phasorline.core import Estimates, LineMethod, Samples, Status
from phasorline.core.arrays import BoolArray, IntArray
from phasorline.core.estimation.filter_state import FilterState
from phasorline.core.estimation.line_filter import LineFilter
from phasorline.core.estimation.per_sample import PerSample, Worksheet
from phasorline.core.methods.window import Corrector
from phasorline.services.estimation.filters import LEAP_S, Run, Runs
from phasorline.services.estimation.schedule import Schedule
from phasorline.services.operations import metrics
from phasorline.v1.calibration_pb2 import Calibration
from phasorline.v1.line_pb2 import Line

log = logging.getLogger(__name__)


class Estimator:
    """A line with its selected calibration, decoded once.

    If that cannot be used, the line's estimates are `BAD_DATA`, and other lines go on.
    """

    def __init__(self, message: Line, selected: bytes) -> None:
        self.message, self.selected = message, selected
        self.calibration_id, self.calibrated_s = "", math.nan
        self.interval_s = self.fresh_s = 0.0
        """An estimate is stale `fresh_s` after its interval began."""
        self.rating_step_us, self.observed_us = 0, -1
        """The second is the start of the step that was last noted for a rating."""
        self._method: LineFilter | Corrector | PerSample | None = None
        try:
            line = wire.decode_line(message)
            schedule = Schedule.of(line)
            self.interval_s, self.rating_step_us = schedule.interval_s, schedule.rating_step_us
            self.fresh_s = schedule.interval_s + schedule.overdue_s
            stored = Calibration.FromString(selected)
            self.calibration_id = stored.id
            made = wire.decode_calibration(stored) if stored.id else None
            self.calibrated_s = stored.last_time.seconds if made else math.nan
            if made and made.refinement:
                self._method = LineFilter(line, made)
            elif not made and (method := line.estimation.method):
                self._method = Corrector(line, LineMethod(method), line.estimation.window)
            else:
                self._method = PerSample(line, made)
        except Exception:
            log.exception("line %r cannot be estimated with its calibration", message.id)

    @property
    def corrects(self) -> bool:
        return isinstance(self._method, Corrector)

    def fill(self, sheet: Worksheet, start: int, stop: int, time_us: int, runs: Runs) -> int:
        """Estimate a stretch in order of time, and return the cause of drift before it."""
        run = runs.take(time_us)
        cause = run.memory.drift_cause
        if isinstance(self._method, LineFilter):
            fresh = FilterState()
            if (run.calibration_id, len(run.memory.values)) != (
                self.calibration_id,
                len(fresh.values),
            ):
                run = Run(self.calibration_id, fresh)
            self._method.fill(sheet, start, stop, run.memory)
            runs.put(run)
        elif isinstance(self._method, Corrector):
            if run.calibration_id != self._method.name:
                run = Run(self._method.name, FilterState(np.full(self._method.memory_size, np.nan)))
            self._method.fill(sheet, start, stop, run.memory.values)
            runs.put(run)
        elif self._method:
            self._method.fill(sheet, start, stop)
        else:
            sheet.values[:, start:stop], sheet.status[start:stop] = np.nan, Status.BAD_DATA
            metrics.LINE_FAILURES.labels("estimation").inc()
        return cause


@dataclass(frozen=True, eq=False)
class Outcome:
    """Estimates, the index of each one's estimator, and those at which the drift changed."""

    estimates: Estimates
    estimators: Sequence[Estimator]
    line: IntArray
    drift_events: BoolArray


def continue_runs(
    samples: Samples, counts: Sequence[int], estimators: Sequence[Estimator], runs: Sequence[Runs]
) -> Outcome:
    """Estimate samples in the order they came, each stretch with the filter that it follows on."""
    sheet, time_us = Worksheet(samples), samples.time.view(np.int64)
    line = np.repeat(np.arange(len(counts)), counts)
    steps_s = np.diff(time_us, prepend=0) / 1e6
    first = np.flatnonzero((np.diff(line, prepend=-1) != 0) | (steps_s <= 0) | (steps_s > LEAP_S))
    ranges = itertools.pairwise([*first.tolist(), len(samples)])
    stretches = zip(line[first].tolist(), ranges, time_us[first].tolist(), strict=True)
    causes = [estimators[n].fill(sheet, *rows, begins, runs[n]) for n, rows, begins in stretches]
    before = np.roll(sheet.drift_cause, 1)
    before[first] = causes
    return Outcome(sheet.estimates(), estimators, line, sheet.drift_cause != before)
