"""The causal filter behind a refined calibration's estimates."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from phasorline.core.arrays import FloatArray
from phasorline.core.averaging import MAX_FREQUENCY_ERROR
from phasorline.core.calibration.confidence_intervals import reference_std_c
from phasorline.core.estimation.per_sample import (
    MIN_CURRENT_A,
    Worksheet,
    estimate_each,
    require_same_line,
)
from phasorline.core.kernels import refined
from phasorline.core.line import Line
from phasorline.core.measurements import TEMPERATURE_RANGE_C, Samples, voltage_range_v
from phasorline.core.model.calibration import Calibration
from phasorline.core.model.estimates import DriftCause, Estimates
from phasorline.core.two_port import PARAMETERS, TwoPort

RESTART_S = 86_400.0
"""After a longer gap, or a step back in time, the filter starts afresh."""

_WAVE_M_S = 2.93e8  # along an overhead line
_OHM_JOULES = 0.1
"""Ω/m times J/(m·K) of a phase. It is near this for any aluminium conductor or bundle, since one
falls as the other grows with the cross-section: 0.098 for Zebra and 0.094 for Drake."""


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What the kernel needs beside the two-port."""

    frequency_hz: float
    min_voltage_v: float
    max_voltage_v: float
    min_current_a: float = MIN_CURRENT_A
    min_temp_c: float = TEMPERATURE_RANGE_C[0]
    max_temp_c: float = TEMPERATURE_RANGE_C[1]
    max_frequency_error: float = MAX_FREQUENCY_ERROR
    unknown_frequency_error: float = 1e-3
    """The per-unit standard deviation of a frequency that was not measured."""
    restart_s: float = RESTART_S

    voltage_variance: float
    current_variance: float
    floor_variance: float
    noise_span_s: float
    averaging_s: float
    reference_variance: float

    rise_c_per_a2: float
    """The steady rise above ambient, per square ampere."""
    cooling_s: float = 720.0
    """The thermal lag of a transmission conductor in a light wind."""
    heating_error: float = 0.5
    """How wrong the rise may be, as a share of it: the wind is not known."""
    ambient_c2_per_s: float = 0.17**2 / 60
    """Air and sun wander by 0.17 °C in a minute, or 1.3 °C in an hour."""
    wind_share2_per_s: float = 0.03**2 / 60
    """And the wind moves the rise by 3 % in a minute."""
    surprise_alarm: float = 3.0
    surprise_c_per_s: float = 2 / 60
    surprise_keep: float = 0.6
    """When the temperature's innovations add up to the alarm, its rate may jump by this much. The
    allowance then shrinks by this factor at each sample."""
    max_c_per_s: float = 2.5 / 60
    """A temperature that leaves the heat balance faster than this is an instrument's fault."""

    gate: float = 36.0
    """The chi-square of the three checks that fails a sample. Chance gives it once in 1e7."""
    slack_sigmas: float = 0.75
    slack_c: float = 0.1
    """A lasting shift of a check is ignored below this much noise, or this worth in temperature."""
    slack_leakage: float = 3e-4
    """So is one that a change of G by this share of B would make."""
    alarm: float = 10.0
    """The cumulative sum, in standard deviations, at which a lasting shift is drift."""
    drift_prior: float = 0.01
    """How far the factors may have moved, once they have."""
    drift_variance_per_s: float = 2e-4**2 / 86_400
    other_drift_variance_per_s: float = 2e-5**2 / 86_400
    """How the net voltage factor, and the others, go on wandering. A capacitive VT's ratio follows
    the air's temperature, while a CT's hardly moves."""
    drift_widening: float = 1.25
    """On a standard deviation under drift. Wander with a daily cycle goes further in some hours
    than the filter's random walk expects."""
    max_drift: float = 0.2
    max_credible_drift: float = 0.02
    """Beyond the first the data are bad. Beyond the second something was switched or has failed."""
    harmless_c: float = 1.0
    """A drift that is worth less than this, give or take twice as much, has ended."""
    max_std_c: float = 2.0
    max_drift_std_c: float = 10.0
    """Above these there is no temperature, with status `low_load` or `drift`."""


@dataclass(frozen=True, eq=False)
class Memory:
    """All that the filter knows of the past. Estimating changes it in place."""

    values: FloatArray = field(default_factory=lambda: np.full(refined.MEMORY_SIZE, np.nan))

    @property
    def time_us(self) -> float:
        """The time of the last sample, or NaN."""
        return float(self.values[0])

    def rewound(self, time_us: int) -> "Memory":
        """Return a copy that treats an earlier sample as one equally far ahead."""
        values = self.values.copy()
        values[0] = 2 * time_us - self.time_us - 1
        return Memory(values)

    @property
    def drift_cause(self) -> DriftCause:
        cause = self.values[1]
        return DriftCause(int(cause)) if cause > 0 else DriftCause.NONE


def estimate(
    samples: Samples,
    line: Line,
    calibration: Calibration | None = None,
    *,
    threads: int | None = None,
) -> Estimates:
    """Return an estimate for each sample. Without a calibration none has a temperature.

    Under a refined calibration the samples must be in order of time: each estimate draws on those
    before it, and on none after. Under NMLT or NMNL each stands alone.
    """
    return next(estimate_parts([samples], line, calibration, threads=threads))


def estimate_parts(
    parts: Iterable[Samples],
    line: Line,
    calibration: Calibration | None,
    *,
    threads: int | None = None,
) -> Iterator[Estimates]:
    """Estimate a record part by part, as `estimate` does the whole."""
    memory = Memory()
    for samples in parts:
        if calibration and calibration.refinement:
            yield track(samples, line, calibration, memory)
        else:
            yield estimate_each(samples, line, calibration, threads=threads)


class Tracker:
    """The filter of one line under one refined calibration."""

    def __init__(self, line: Line, calibration: Calibration) -> None:
        require_same_line(calibration, line)
        assert calibration.refinement
        two_port = TwoPort.of(calibration)
        covariance = np.array(calibration.refinement.covariance, np.float64)
        self._filter = refined.Filter(
            vars(two_port),
            covariance.reshape(PARAMETERS, PARAMETERS),
            vars(_tuning(line, calibration, two_port)),
        )

    def fill(self, sheet: Worksheet, start: int, stop: int, memory: Memory) -> None:
        """Go on from `memory`. Splitting samples over several calls changes no bit."""
        self._filter.track(
            sheet.samples.time.view(np.int64),
            *sheet.inputs,
            memory.values,
            sheet.values,
            sheet.status,
            sheet.drift_cause,
            start,
            stop,
        )


def track(samples: Samples, line: Line, calibration: Calibration, memory: Memory) -> Estimates:
    sheet = Worksheet(samples)
    Tracker(line, calibration).fill(sheet, 0, len(samples), memory)
    return sheet.estimates()


def _tuning(line: Line, calibration: Calibration, two_port: TwoPort) -> Tuning:
    assert calibration.refinement
    noise = calibration.refinement.noise
    # √(XB) is the line's electrical length, so the heating needs no data on the conductor.
    radians = math.sqrt(max(two_port.x_ohm * two_port.b_siemens, 0))
    length_m = radians * _WAVE_M_S / (2 * math.pi * line.frequency_hz)
    ohm_per_m = min(two_port.r_ohm / max(length_m, 1), 1e-3)
    low, high = voltage_range_v(line)
    return Tuning(
        frequency_hz=line.frequency_hz,
        min_voltage_v=low,
        max_voltage_v=high,
        voltage_variance=noise.voltage**2,
        current_variance=noise.current**2,
        floor_variance=noise.current_floor_a**2,
        noise_span_s=calibration.span_s,
        averaging_s=line.averaging_s,
        reference_variance=reference_std_c(line, calibration.weather) ** 2,
        rise_c_per_a2=ohm_per_m**2 / _OHM_JOULES * Tuning.cooling_s,
    )
