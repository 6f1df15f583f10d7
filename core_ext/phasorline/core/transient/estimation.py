"""From waveforms to the nodes' voltages, with a gap wherever those cannot be trusted."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from phasorline.core.arrays import BoolArray, FloatArray, IntArray
from phasorline.core.transient.observability import Judge
from phasorline.core.transient.problem import Problem
from phasorline.core.transient.quality import sags_of, spectra_of
from phasorline.core.transient.smoothing import smoothed
from phasorline.core.transient.values import (
    Cause,
    Diagnosis,
    Start,
    Transient,
)

MAX_NOISE = 0.25
"""A node has no values where the measurements' noise alone is worth this share of its peak."""

_TAINTED = 0.01
_RUNAWAY_V = 1e15


def estimate(problem: Problem, *, smooth: bool) -> Transient:
    e, time_s, states = problem.equations, problem.time_s, problem.states
    cycle_s = 1 / e.circuit.frequency_hz
    judge = Judge(problem.levels, 1 / min(cycle_s, float(np.ptp(time_s))))
    sound = [judge.sound(solver) for solver in problem.solvers]
    volts, given = problem.voltages(problem.z, problem.past), np.array(sound)[states]
    given[:, list(problem.measured)] = True
    peaks = np.fmax(
        problem.levels,
        np.max(np.abs(volts), axis=0, where=given, initial=0) * np.isnan(problem.levels),
    )
    noise = _noise(problem, volts, given)
    noise_v = np.sqrt(np.sum(noise**2, axis=0) / np.maximum(given.sum(axis=0), 1))
    swamped = noise_v > MAX_NOISE * peaks
    tainted = given & ~swamped & _tainted(problem, volts, peaks)
    for node in np.flatnonzero(given.any(axis=0) & smooth).tolist():
        volts[:, node] = smoothed(volts[:, node], noise[:, node])
    for node, values in problem.measured.items():
        volts[:, node], swamped[node], tainted[:, node] = values, False, False

    diagnoses = []
    for run in np.split(np.arange(len(states)), np.flatnonzero(np.diff(states)) + 1):
        state = states[run[0]]
        usable = given[run[0]] & ~swamped
        diagnoses += _diagnosed(problem, judge.causes(problem.solvers[state], usable), run)
    if tainted.any():
        diagnoses += _diagnosed(
            problem,
            iter([(Cause.UNKNOWN_PAST, tainted.any(axis=0))]),
            np.flatnonzero(tainted.any(axis=1)),
        )
    volts[~given | swamped | tainted] = np.nan
    known = {e.nodes[n]: n for n in np.flatnonzero(np.isfinite(volts).any(axis=0))}
    voltages_v = {node: volts[:, n] for node, n in known.items()}
    usual, steady = int(np.argmax(np.bincount(states))), problem.beginning.start is Start.STEADY
    return Transient(
        time_s=time_s,
        voltages_v=voltages_v,
        noise_v={node: float(noise_v[n]) for node, n in known.items()},
        start=problem.beginning.start,
        diagnoses=_merged(diagnoses, problem.step_s),
        candidates=tuple(judge.candidates(problem.solvers[usual], sound[usual])),
        sags=tuple(
            sag
            for node, n in known.items()
            if steady
            for sag in sags_of(node, time_s, volts[:, n], cycle_s, problem.levels[n])
        ),
        spectra=tuple(spectra_of(time_s, voltages_v, cycle_s)),
    )


def _noise(problem: Problem, volts: FloatArray, given: BoolArray) -> FloatArray:
    """Run again with as much noise once more. That also shows an estimator that is unstable."""
    noise = problem.beginning.noise * np.random.default_rng(0).standard_normal(problem.z.shape)
    moved = problem.voltages(problem.z + noise, problem.past) - volts
    moved[:, list(problem.measured)] = noise[: len(volts), problem.is_voltage]
    return np.where(given, np.where(np.abs(volts) < _RUNAWAY_V, moved, _RUNAWAY_V), 0)


def _tainted(problem: Problem, volts: FloatArray, peaks: FloatArray) -> BoolArray:
    """Run again with other values for all that was unknown, and tell what moves."""
    e, unknown = problem.equations, problem.beginning.start is Start.UNKNOWN
    if len(problem.solvers) == 1 and not unknown:
        return np.zeros(volts.shape, bool)
    past = problem.past
    if unknown:
        rng = np.random.default_rng(0)
        stores = (
            np.abs(e.advance[: e.histories, : len(peaks)])
            @ peaks
            * rng.uniform(0.5, 1, e.histories)
        )
        past = replace(past, h=stores, waves=past.waves + stores[e.lumped :])
    moved = np.abs(problem.voltages(problem.z, past, float(peaks.max())) - volts) > _TAINTED * peaks
    # An error that swings passes through zero.
    reach = 8 * math.ceil(e.delays_steps.max(initial=0) * e.step_s / problem.step_s) + 1
    return np.asarray(maximum_filter1d(moved, reach, axis=0))


def _diagnosed(
    problem: Problem, causes: Iterator[tuple[Cause, BoolArray]], rows: IntArray
) -> list[Diagnosis]:
    first_s, last_s = problem.time_s[[rows[0], rows[-1]]].tolist()
    nodes = np.array(problem.equations.nodes)
    return [
        Diagnosis(cause=cause, nodes=tuple(nodes[which].tolist()), start_s=first_s, end_s=last_s)
        for cause, which in causes
        if which.any()
    ]


def _merged(diagnoses: list[Diagnosis], step_s: float) -> tuple[Diagnosis, ...]:
    """Join those that a breaker's operation did not change."""
    merged: list[Diagnosis] = []
    for each in diagnoses:
        for n, old in enumerate(merged):
            alike = (old.cause, old.nodes) == (each.cause, each.nodes)
            if alike and each.start_s - old.end_s < 1.5 * step_s:
                merged[n] = replace(old, end_s=each.end_s)
                break
        else:
            merged.append(each)
    return tuple(merged)
