from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from phasorline.core import Circuit, InvalidValueError, Waveform, estimate_transient
from tests.spice.estimating import branch
from tests.spice.netlists import OMEGA

FEEDER = branch("feeder", "inductor", "a", "b", l_h=0.02)
CIRCUIT = Circuit(frequency_hz=50, branches=(FEEDER,))
TIME_S = np.arange(1000) / 10_000
PEAK_V = 9000 - 0.02 * OMEGA * 100


def recorded(voltage_s=TIME_S, current_s=TIME_S):
    return {
        "v(a)": Waveform(voltage_s, 9000 * np.cos(OMEGA * voltage_s)),
        "i(feeder)": Waveform(current_s, 100 * np.sin(OMEGA * current_s)),
    }


@pytest.mark.parametrize(
    ("current_s", "step_s"),
    [
        (0.0123 + np.arange(400) / 3200, None),
        (np.delete(TIME_S, [5, 500]), None),
        (np.append(TIME_S[::-1], TIME_S[:3]), None),
        (np.append(TIME_S[:500], TIME_S[500::4]), None),
        (TIME_S, 3e-4),
        (TIME_S, 2.5e-5),
    ],
)
def test_other_rates_starts_and_orders_are_aligned(current_s, step_s):
    found = estimate_transient(CIRCUIT, recorded(TIME_S, current_s), step_s=step_s)
    assert found.time_s[0] == pytest.approx(current_s.min(), abs=1e-4)
    assert_allclose(np.diff(found.time_s), step_s or 1e-4)
    assert_allclose(found.voltages_v["b"], PEAK_V * np.cos(OMEGA * found.time_s), atol=15)


@pytest.mark.parametrize("per_cycle", [12, 16, 32, 80])
def test_a_relays_few_samples_a_cycle_lose_nothing_of_the_wave(per_cycle):
    time_s = np.arange(5 * per_cycle) / (50 * per_cycle)
    found = estimate_transient(CIRCUIT, recorded(time_s, time_s))
    assert_allclose(found.time_s, time_s)
    assert_allclose(found.voltages_v["b"], PEAK_V * np.cos(OMEGA * time_s), atol=0.005 * PEAK_V)


def test_rounded_times_are_taken_for_the_even_ones_that_they_were():
    time_s = np.arange(1000) / 7680
    given = {k: Waveform(time_s.round(5), x.values) for k, x in recorded(time_s, time_s).items()}
    found = estimate_transient(CIRCUIT, given)
    assert_allclose(found.voltages_v["b"], PEAK_V * np.cos(OMEGA * time_s), atol=1e-3 * PEAK_V)


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        (recorded(TIME_S, TIME_S + 3600), {}, "check their clocks"),
        (recorded(TIME_S, np.delete(TIME_S, range(300, 320))), {}, "no samples from 0.0299"),
        (recorded(1000 * TIME_S, 1000 * TIME_S), {}, "times in seconds"),
        ({"v(a)": Waveform(TIME_S.round(3), TIME_S)}, {}, "more digits"),
        ({"v(a)": Waveform(TIME_S, np.nan * TIME_S)}, {}, "has 0 samples"),
        ({"i(feedr)": Waveform(TIME_S, TIME_S)}, {}, r"i\(feeder\)"),
        ({}, {}, "missing"),
        (recorded(), {"step_s": 1e-11}, "the limit"),
        (recorded(), {"integration": "gear"}, "half-step"),
        (recorded(TIME_S[:50]), {"start": "steady"}, "whole cycle"),
    ],
)
def test_waveforms_are_refused_with_the_cause(given, options, words):
    with pytest.raises(InvalidValueError, match=words):
        estimate_transient(CIRCUIT, given, **options)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"l_h": None}, "l_h is missing"),
        ({"l_h": -1}, "l_h must"),
        ({"c_f": 1e-6}, "does not belong"),
        ({"to_bus": "a"}, "so is the other end"),
        ({"kind": "line", "c_f": 1e-6, "phases": 3}, "l_zero_h is missing"),
        ({"l_h": np.ones((3, 3)) - np.eye(3), "phases": 3}, "positive definite"),
        ({"l_h": None, "current_a": (2, 1), "flux_wb": (1, 2)}, "must rise"),
        ({"kind": "transformer", "ratio": 2, "phases": 3, "connection": "Dyn0"}, "vector group"),
    ],
)
def test_a_branch_is_refused_with_the_cause(changes, words):
    with pytest.raises(InvalidValueError, match=words):
        replace(FEEDER, **changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"branches": (FEEDER, FEEDER)}, "twice"),
        ({"branches": (FEEDER, replace(FEEDER, name="x", phases=3))}, "one node and for three"),
        ({"branches": [replace(FEEDER, name=f"{n}", to_bus=f"{n}") for n in range(500)]}, "500"),
        ({"virtual": ("c",)}, "no bus"),
    ],
)
def test_a_circuit_is_refused_with_the_cause(changes, words):
    with pytest.raises(InvalidValueError, match=words):
        replace(CIRCUIT, **changes)
