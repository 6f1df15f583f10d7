"""From frames to samples: pairing by time, and phase-aligned means over intervals.

Files and the ingestion service both go through here, which is why they give the same numbers.
"""

from dataclasses import replace

import numpy as np

from phasorline.core.arrays import TIME, BoolArray, FloatArray, IntArray, TimeArray
from phasorline.core.line import Line
from phasorline.core.measurements import (
    PHASORS,
    TEMPERATURE_RANGE_C,
    Frames,
    Samples,
    voltage_range_v,
)

RESOLUTION_US = 1000
"""Times are rounded to this, because PMUs spell 1/30 s with differing numbers of digits."""

FRAME_S = 0.02
"""A PMU measures over at least a cycle, however often it reports."""

MAX_FREQUENCY_ERROR = 0.1
"""A frequency further than this fraction from nominal is a marker, and counts as unknown."""


def instants(time: TimeArray) -> TimeArray:
    """Round times to the resolution at which two frames count as simultaneous."""
    micros = time.view(np.int64) + RESOLUTION_US // 2
    return (micros - micros % RESOLUTION_US).view(TIME)


def interval(line: Line) -> np.timedelta64:
    """Return the length of the line's intervals. Without averaging, each instant is one."""
    return np.timedelta64(max(round(line.averaging_s * 1e6), RESOLUTION_US), "us")


def interval_starts(time: TimeArray, line: Line) -> TimeArray:
    """Return the start of the interval that holds each time. Intervals count from 1970."""
    micros = instants(time).view(np.int64)
    starts: TimeArray = (micros - micros % interval(line).astype(np.int64)).view(TIME)
    return starts


def pair(sending: Frames, receiving: Frames) -> Samples:
    """Return a row for each instant that either end measured, with NaN for an absent end.

    Of frames that repeat an instant, the first with both its phasors counts.
    """
    time = np.union1d(instants(sending.time), instants(receiving.time))
    columns = {}
    frequency = np.full(len(time), np.nan)
    for frames in (receiving, sending):  # the sending end's frequency wins
        whole = frames[np.isfinite(frames.voltage) & np.isfinite(frames.current)]
        seen, first = np.unique(instants(whole.time), return_index=True)
        rows = np.searchsorted(time, seen)
        for quantity in ("voltage", "current"):
            column = columns[f"{frames.end}_{quantity}"] = np.full(len(time), np.nan + 0j)
            column[rows] = getattr(whole, quantity)[first]
        reported = whole.frequency_hz[first]
        frequency[rows] = np.where(np.isnan(reported), frequency[rows], reported)
    return Samples(time=time, frequency_hz=frequency, **columns)


def average(rows: Samples, line: Line) -> Samples:
    """Return the mean of the rows in each of the line's intervals, stamped with its start.

    Off nominal frequency phasors rotate, and a plain mean would shrink them. Each row is therefore
    turned until Vs is real; the circuit's equations do not change under a common rotation.

    Rows may come in any order. One with a missing phasor or an impossible voltage is left out.
    An interval with only such rows gives a sample of NaN, and one with no rows gives no sample.
    """
    if np.any(rows.time[1:] < rows.time[:-1]):
        rows = rows[np.argsort(rows.time, kind="stable")]
    time, first = _runs(interval_starts(rows.time, line))

    with np.errstate(all="ignore"):
        good = np.isfinite(rows.sending_current) & np.isfinite(rows.receiving_current)
        low, high = voltage_range_v(line)
        for size in (np.abs(rows.sending_voltage), np.abs(rows.receiving_voltage)):
            good &= (size >= low) & (size <= high)
        vs = rows.sending_voltage
        magnitude = np.sqrt(vs.real**2 + vs.imag**2)
        cos, sin = vs.real / magnitude, vs.imag / magnitude

        # Real products round alike wherever a row falls in an array. NumPy's complex ones need not.
        means = {}
        for name, phasor in zip(PHASORS, rows.phasors, strict=True):
            mean = means[name] = np.empty(len(time), np.complex128)
            mean.real = _means(phasor.real * cos + phasor.imag * sin, good, first)
            mean.imag = _means(phasor.imag * cos - phasor.real * sin, good, first)

    known = np.abs(rows.frequency_hz / line.frequency_hz - 1) <= MAX_FREQUENCY_ERROR
    return Samples(
        time=time,
        frequency_hz=_means(rows.frequency_hz, good & known, first),
        conductor_temp_c=_means(rows.conductor_temp_c, plausible(rows.conductor_temp_c), first),
        frame_count=np.add.reduceat(np.where(good, rows.frame_count, 0), first),
        span_s=_spans(instants(rows.time), good, first, line),
        **means,
    )


def average_temperatures(
    time: TimeArray, temp_c: FloatArray, line: Line
) -> tuple[TimeArray, FloatArray]:
    """Return the start and the mean temperature of each interval, for times in order."""
    starts, first = _runs(interval_starts(time, line))
    return starts, _means(temp_c, plausible(temp_c), first)


def with_temperatures(samples: Samples, time: TimeArray, temp_c: FloatArray, line: Line) -> Samples:
    """Give each sample the mean of the readings in its interval, in place of its own."""
    starts, means = average_temperatures(time, temp_c, line)
    _, into, source = np.intersect1d(samples.time, starts, assume_unique=True, return_indices=True)
    joined = np.full(len(samples), np.nan)
    joined[into] = means[source]
    return replace(samples, conductor_temp_c=joined)


def plausible(temp_c: FloatArray) -> BoolArray:
    """Tell which values could be a conductor's temperature."""
    return (temp_c >= TEMPERATURE_RANGE_C[0]) & (temp_c <= TEMPERATURE_RANGE_C[1])


def _spans(time: TimeArray, good: BoolArray, first: IntArray, line: Line) -> FloatArray:
    """Return the seconds that each interval's good rows cover, at their closest spacing.

    A lone row on a whole second is taken for a historian's mean, and any other for a frame.
    """
    whole_s = interval(line) / np.timedelta64(1, "s")
    gaps_s = np.append(np.diff(time) / np.timedelta64(1, "s"), np.inf)[: len(time)]
    gaps_s[first - 1] = np.inf
    spacing_s = np.minimum.reduceat(gaps_s, first)
    lone_s = np.where(time[first].view(np.int64) % 1_000_000 == 0, whole_s, 0)
    spacing_s = np.where(np.isinf(spacing_s), lone_s, spacing_s)
    covered_s: FloatArray = np.minimum(
        spacing_s * np.add.reduceat(good, first, dtype=np.int64), whole_s
    )
    return np.maximum(covered_s, FRAME_S)


def _runs(starts: TimeArray) -> tuple[TimeArray, IntArray]:
    """Return the distinct values of a sorted array, and where each first stands."""
    is_first = np.ones(len(starts), bool)
    is_first[1:] = starts[1:] != starts[:-1]
    return starts[is_first], np.flatnonzero(is_first)


def _means(values: FloatArray, good: BoolArray, first: IntArray) -> FloatArray:
    # Summing the good values alone makes a mean independent of the bad rows among them.
    counts = np.add.reduceat(good, first, dtype=np.int64)
    some = counts > 0
    means = np.full(len(first), np.nan)
    means[some] = np.add.reduceat(values[good], (np.cumsum(counts) - counts)[some]) / counts[some]
    return means
