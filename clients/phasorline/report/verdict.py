"""Whether a line's temperatures can be trusted, and what else a reader must know first."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from phasorline.core import Calibration, Line, Status
from phasorline.core.averaging import plausible
from phasorline.core.thermal.model import hot_span_margin
from phasorline.core.validation import MAX_DISAGREEING, MAX_TEMP_RMS_C
from phasorline.report.subject import Period, Subject
from phasorline.report.wording import moment, share

_CLOSE_C = 1.5
_USUAL_AIR_C = 20.0


class Level(IntEnum):
    NOTE = -1
    GOOD = 0
    CARE = 1
    BAD = 2


@dataclass(frozen=True)
class Point:
    level: Level
    text: str
    headline: str = ""
    """What the verdict is, if this is its gravest point."""


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    points: list[Point]


def judge(subject: Subject) -> Verdict:
    points = list(_of_period(subject, subject.period)) if subject.period else []
    if subject.calibration:
        points += _of_calibration(subject.calibration)
    points.sort(key=lambda point: -point.level)
    level = points[0].level
    usual = {
        Level.GOOD: "The temperatures can be trusted"
        if subject.period
        else "The calibration is sound",
        Level.CARE: "Use the temperatures with care",
        Level.BAD: "Do not rely on the temperatures",
    }
    return Verdict(level, points[0].headline or usual[level], points)


def _of_period(subject: Subject, period: Period) -> Iterator[Point]:
    status = period.estimates.status
    for finding in period.findings or ():
        yield Point(Level.BAD, f"Wiring: {finding.cause}. {finding.cure}.")
    if (status == Status.UNCALIBRATED).any() and not (status == Status.OK).any():
        text = "No calibration was in use, and R, X, G and B carry the instruments' errors."
        yield from _of_loading(subject, period)
        yield Point(Level.BAD, text, "The line has no temperature")
        return
    yield from _of_statuses(period)
    yield from _of_reference(subject)
    yield from _of_loading(subject, period)


def _of_statuses(period: Period) -> Iterator[Point]:
    found = period.estimates
    good, bad = (np.mean(found.status == each) for each in (Status.OK, Status.BAD_DATA))
    if (drift := found.status == Status.DRIFT).any():
        lasts = found.drift_cause[-1] or drift.mean() > MAX_DISAGREEING
        since = moment(found.time[drift][0])
        text = f"The instruments drifted from {since}, in {share(drift.mean())} of samples."
        yield Point(Level.BAD if lasts else Level.CARE, text + " Calibrate again." * bool(lasts))
    if bad > MAX_DISAGREEING:
        yield Point(Level.BAD, f"{share(bad)} of samples are missing or do not fit the line.")
    level = Level.GOOD if good >= 0.5 else Level.CARE if good else Level.BAD
    yield Point(level, f"{share(good)} of {len(found):,} samples have a sound temperature.")


def _of_reference(subject: Subject) -> Iterator[Point]:
    if subject.reference is None or (error_c := subject.error_c) is None:
        yield Point(Level.NOTE, "No temperature of this period could be compared with a reference.")
        return
    name, own_c = subject.reference.name, subject.reference.std_c
    unexplained_c = max(error_c**2 - (2 * own_c) ** 2, 0) ** 0.5
    level = Level((unexplained_c > _CLOSE_C) + (unexplained_c > MAX_TEMP_RMS_C))
    if own_c > MAX_TEMP_RMS_C and level is Level.GOOD:
        text = f"The {name} is good to only {own_c:.1f} °C here, and cannot check the temperatures."
        yield Point(Level.NOTE, text)
        return
    text = f"The temperatures are {error_c:.2f} °C rms from the {name}"
    text += f", which is itself good to about {own_c:.1f} °C." if own_c else "."
    if subject.own_record:
        text += " The calibration was made in this period, so check it on another too."
    yield Point(level, text)


def _of_heat(line: Line, period: Period, limit_c: float) -> Iterator[Point]:
    """A sensor stands in where there is no sound temperature."""
    found, sensed_c = period.estimates, period.samples.conductor_temp_c
    temp_c = np.where(plausible(sensed_c), sensed_c, -np.inf)
    temp_c = np.where(found.status == Status.OK, found.conductor_temp_c, temp_c)
    peak_c, when = temp_c.max(), found.time[np.argmax(temp_c)]
    text = f"It reached {peak_c:.1f} °C at {moment(when)}, and its limit is {limit_c:g} °C."
    if peak_c > limit_c:
        yield Point(Level.BAD, text, "The conductor ran above its limit")
        return
    air_c = _USUAL_AIR_C
    if ratings := period.ratings:
        read_c = ratings.air_temp_c[np.argmin(np.abs(ratings.time - when))]
        air_c = air_c if np.isnan(read_c) else read_c
    if (span_c := peak_c + hot_span_margin(line) * max(peak_c - air_c, 0)) > limit_c:
        text += f" That is the line's mean, and its hottest span may have had {span_c:.0f} °C."
        yield Point(Level.CARE, text, "The hottest span may have run above its limit")


def _of_loading(subject: Subject, period: Period) -> Iterator[Point]:
    if (limit_c := subject.line.conductor.max_temp_c) is not None:
        yield from _of_heat(subject.line, period, limit_c)
    if (ratings := period.ratings) and (over := ratings.current_a > ratings.rating_a).any():
        text = (
            f"The current was above the continuous rating for {share(over.mean())} of the time, "
            f"first at {moment(ratings.time[over][0])}."
        )
        yield Point(Level.CARE, text, "The line was loaded above its rating")


def _of_calibration(made: Calibration) -> Iterator[Point]:
    if not (refinement := made.refinement):
        text = (
            f"Method {made.method} misses its own reference by {made.selected_subset.s_t:.1f} °C "
            "rms, gives no error bars and cannot tell drift."
        )
        yield Point(Level.CARE, text)
        return
    error_c, left_out = refinement.held_out_rms_c, refinement.samples_left_out
    against = "the heat balance" if made.weather else "its sensor"
    text = f"On held-out half hours, the calibration is {error_c:.2f} °C rms from {against}."
    yield Point(Level.CARE if error_c > _CLOSE_C else Level.GOOD, text)
    if left_out > made.samples_used / 4:
        yield Point(
            Level.CARE,
            f"The calibration left out {left_out:,} samples, and used {made.samples_used:,}.",
        )
    if made.alpha_held:
        text = "The temperature hardly varied in the calibration's record, so α is the handbook's."
        yield Point(Level.CARE, text)
