"""The wind that a line's measured temperature shows it to have.

Over a few minutes, the heat that went in and was not stored has left by radiation and convection.
That gives the cooling per kelvin, and the effective wind is that which, across the line, gives it.
"""

from dataclasses import dataclass

import numpy as np

from phasorline.core.arrays import BoolArray, FloatArray, IntArray
from phasorline.core.model.estimates import Status
from phasorline.core.thermal import balance
from phasorline.core.thermal.balance import Air
from phasorline.core.thermal.exposure import Exposure
from phasorline.core.thermal.model import Model
from phasorline.core.thermal.observations import Observations

WINDOW_S = 600.0
"""About one thermal lag. Less would not average the noise, and more would miss a lull."""

MAX_ERROR = 0.25
"""The line is warm enough to tell where its cooling is known to this relative deviation."""

CHANGE = 0.1
"""The relative deviation of the coming minutes' cooling from that of the window."""

_MAX_GAP_S = 180.0
_PASSING_AIR_C = 0.3
_SUN_ERROR = 0.2
_MAX_WIND_M_S = 20.0
_HALVINGS = 16
_SLACK_S = 1e-3


@dataclass(frozen=True, eq=False)
class Inference:
    """What the window shows, up to its last sample that has a temperature."""

    sure: BoolArray
    """Whether it determines the wind."""
    told: BoolArray
    """Whether it does, and is up to date."""
    settled: BoolArray
    """Whether the window was at least half full."""
    wind_m_s: FloatArray
    least_wind_m_s: FloatArray
    """What it will not fall below, at the line's confidence."""
    most_wind_m_s: FloatArray
    """A standard deviation above the most likely. A line too cool to tell its wind may yet be too
    warm for a station's. Infinite where the window shows nothing."""
    efficiency: FloatArray
    """One, unless the line cools less than it should in still air."""


def history_s(step_s: FloatArray) -> FloatArray:
    """Return how far back a rating looks."""
    return np.maximum(WINDOW_S, step_s)


def infer_wind(
    models: Model,
    line: IntArray,
    seen: Observations,
    weather: Exposure,
    most_sun_w_m2: FloatArray,
    wanted: IntArray,
) -> Inference:
    """Infer for some rows, each with its most sun. All are in order of line and then of time."""
    usable = (seen.status == Status.OK) & np.isfinite(
        seen.conductor_temp_c + seen.conductor_temp_std_c + seen.mean_current_a + weather.air_c
    )
    rows = np.flatnonzero(usable)
    if not len(rows):
        nowhere = np.zeros(len(wanted), bool)
        none, endless = np.zeros(len(wanted)), np.full(len(wanted), np.inf)
        return Inference(nowhere, nowhere, nowhere, none, none, endless, none + 1)
    since_s = seen.time[wanted].view(np.int64) / 1e6 - history_s(models.step_s[line[wanted]])
    every, seen, weather = models[line[rows]], seen[rows], weather[rows]
    last = np.maximum(np.searchsorted(rows, wanted, "right") - 1, 0)
    temp_c, std_c, model = seen.conductor_temp_c, seen.conductor_temp_std_c, every[last]

    # Sun that no station measured may be behind a cloud, and to count it would overstate the wind.
    sun = balance.solar(every, np.nan_to_num(weather.irradiance_w_m2))
    columns = np.array(
        [temp_c, weather.air_c, balance.joule(every, temp_c, seen.mean_current_a), sun]
    )
    time_s = seen.time.view(np.int64) / 1e6
    first, (mean_c, air_c, joule, sun) = _window_means(
        columns, time_s, line[rows], last, since_s, model
    )
    span_s = time_s[last] - time_s[first]
    recent = (rows[last] <= wanted) & (line[rows[last]] == line[wanted])
    recent &= time_s[last] >= since_s - _SLACK_S

    # One sample alone is taken to be steady.
    storing = balance.capacity(model, mean_c) / np.where(span_s > 0, span_s, np.inf)
    shed = np.maximum(joule + sun - storing * (temp_c[last] - temp_c[first]), 1e-6)
    rise_c = np.maximum(mean_c - air_c, 1e-6)
    shed_variance = (model.heating_error * joule) ** 2 + (_SUN_ERROR * sun) ** 2
    shed_variance += storing**2 * (std_c[last] ** 2 + std_c[first] ** 2)
    rise_variance = std_c[last] ** 2 + model.air_temp_std_c**2 + _PASSING_AIR_C**2
    error = np.sqrt(shed_variance / shed**2 + rise_variance / rise_c**2)
    sure = recent & (span_s > 0) & (error <= MAX_ERROR)

    cooling = shed / rise_c
    least = cooling * np.exp(-model.sigmas * np.hypot(error, CHANGE))
    unmeasured = np.isnan(weather.irradiance_w_m2[last]) * balance.solar(model, most_sun_w_m2)
    most = shed + unmeasured + np.sqrt(shed_variance)
    most /= np.maximum(rise_c - np.sqrt(rise_variance), 1e-6)
    wind_m_s, least_m_s, most_m_s = _wind_for(
        model, mean_c, air_c, np.array([cooling, least, most])
    )
    still = balance.cooling(model, mean_c, _across(air_c, np.zeros(1)))
    return Inference(
        sure=sure,
        told=sure & usable[wanted],
        settled=usable[wanted] & (2 * span_s >= history_s(model.step_s)),
        wind_m_s=wind_m_s,
        least_wind_m_s=least_m_s,
        most_wind_m_s=np.where(recent & (most_m_s < 0.99 * _MAX_WIND_M_S), most_m_s, np.inf),
        efficiency=np.where(sure, np.minimum(cooling / still, 1), 1.0),
    )


def _window_means(
    columns: FloatArray,
    time_s: FloatArray,
    line: IntArray,
    last: IntArray,
    since_s: FloatArray,
    model: Model,
) -> tuple[IntArray, FloatArray]:
    """Return the first row of the window that ends at each of `last`, and its trapezoid means."""
    first, areas = last, np.zeros((len(columns), len(last)))
    while True:
        before = np.maximum(first - 1, 0)
        gap_s = time_s[first] - time_s[before]
        goes_on = (first > 0) & (line[before] == line[last])
        goes_on &= gap_s <= np.maximum(_MAX_GAP_S, model.step_s) + _SLACK_S
        goes_on &= time_s[before] >= since_s - _SLACK_S
        if not goes_on.any():
            span_s = time_s[last] - time_s[first]
            return first, np.where(span_s > 0, areas / np.maximum(span_s, 1), columns[:, last])
        areas += goes_on * gap_s * (columns[:, first] + columns[:, before]) / 2
        first = np.where(goes_on, before, first)


def _across(air_c: FloatArray, wind_m_s: FloatArray) -> Air:
    return Air(air_c, wind_m_s, np.full(1, 90.0), np.zeros(1))


def _wind_for(
    model: Model, temp_c: FloatArray, air_c: FloatArray, cooling: FloatArray
) -> FloatArray:
    """Return the most wind that cools no more than so. Where still air does, that is zero."""
    convection = cooling - balance.radiation(model, temp_c, air_c)
    low, width = np.zeros_like(cooling), _MAX_WIND_M_S
    for _ in range(_HALVINGS):
        width /= 2
        weaker = balance.convection(model, temp_c, _across(air_c, low + width)) <= convection
        low += width * weaker
    return low
