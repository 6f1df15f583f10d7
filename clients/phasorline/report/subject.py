"""What a report is about, and the figures that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasorline.core import (
    Calibration,
    CannotCalibrateError,
    Estimates,
    Finding,
    InvalidValueError,
    Line,
    Method,
    Ranking,
    Ratings,
    Samples,
    Weather,
    calibrate,
    estimate,
)
from phasorline.core.arrays import FloatArray
from phasorline.core.averaging import plausible
from phasorline.core.criteria import MIN_SAMPLES
from phasorline.core.thermal.reference import Reference, logs_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Period:
    """Samples in order of time, and an estimate for each."""

    samples: Samples
    estimates: Estimates
    weather: Weather | None = None
    ratings: Ratings | None = None
    findings: list[Finding] | None = None


@dataclass(frozen=True, eq=False)
class Yardstick:
    """What the temperatures are compared with."""

    name: str
    temp_c: FloatArray
    std_c: float = 0.0
    """Its own error, where that is known."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Subject:
    """A calibration, a period, or both."""

    line: Line
    calibration: Calibration | None
    period: Period | None
    searched: Ranking | None = None
    remark: str = ""
    """Such as that the data are simulated."""

    @cached_property
    def uncorrected(self) -> Estimates:
        assert self.period
        return estimate(self.period.samples, self.line)

    @cached_property
    def reference(self) -> Yardstick | None:
        if not self.period:
            return None
        samples, weather = self.period.samples, self.period.weather
        sensed_c = np.where(plausible(samples.conductor_temp_c), samples.conductor_temp_c, np.nan)
        if np.count_nonzero(~np.isnan(sensed_c)) >= MIN_SAMPLES:
            return Yardstick("sensor", sensed_c)
        if not weather:
            return None
        try:
            balance = Reference(samples, self.line, weather)
        except InvalidValueError:  # the line does not say what its conductor is
            return None
        made = self.calibration
        logs = logs_of(made.weather if made and made.refinement else None)
        if np.isnan(temp_c := balance.temp_c(logs)).all():
            return None
        return Yardstick("heat balance", temp_c, np.nanmean(balance.whole_std_c(logs) ** 2) ** 0.5)

    @cached_property
    def error_c(self) -> float | None:
        """The rms of the estimates less the reference."""
        if not (self.period and self.reference):
            return None
        errors_c = self.period.estimates.conductor_temp_c - self.reference.temp_c
        return None if np.isnan(errors_c).all() else float(np.sqrt(np.nanmean(errors_c**2)))

    @cached_property
    def own_record(self) -> Samples | None:
        """The samples of the period that lie within the calibration's record, if any do."""
        if not (self.period and (made := self.calibration)):
            return None
        samples = self.period.samples
        return samples[(samples.time >= made.first_time) & (samples.time <= made.last_time)] or None

    @cached_property
    def ranking(self) -> Ranking:
        """A calibration keeps only its best subsets. From its record, all are found again."""
        assert self.calibration
        made, record = self.calibration, self.own_record
        if self.searched:
            return self.searched
        if (
            self.period
            and record
            and len(record) >= made.samples_used
            and made.method in list(Method)
        ):
            weather = self.period.weather if made.weather else None
            try:
                if weather or not made.weather:
                    return calibrate(record, self.line, weather=weather, method=made.method).ranking
            except CannotCalibrateError:
                pass
        names = ("first_time", "last_time", "s_v", "s_i", "s_t")
        return Ranking(**{name: np.array([vars(x)[name] for x in made.ranking]) for name in names})
