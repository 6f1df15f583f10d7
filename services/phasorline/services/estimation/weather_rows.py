"""The rows of `FilterWeather` for many lines at once.

Stations tend to report at the same instants, and `FilterWeather.of` takes over half a millisecond
a line, which would hold up a grid's estimates. This gives the same bits in one pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from linerate.equations.ieee738.convective_cooling import compute_wind_direction_factor
from numpy.typing import NDArray

from phasorline.core import Weather
from phasorline.core.arrays import TIME, FloatArray, IntArray
from phasorline.core.averaging import run_starts
from phasorline.core.estimation.filter_weather import COLUMNS
from phasorline.core.estimation.tuning import Tuning
from phasorline.core.thermal import sun
from phasorline.core.thermal.exposure import attack_deg
from phasorline.core.thermal.model import Model
from phasorline.core.thermal.reference import TYPICAL_SUNSHINE
from phasorline.core.thermal.weather import QUANTITIES
from phasorline.v1.series_pb2 import WeatherSeries

_KEY = np.dtype([("line", np.int64), ("time_us", np.int64)])
"""Sorts by line, and then by time."""

_Keys: TypeAlias = NDArray[np.void]


@dataclass(frozen=True, eq=False)
class _Readings:
    """Readings in order of station, line and time. Of two that agree in all three, one is kept."""

    station: IntArray
    """Each one's place among the names of its line's stations."""
    line: IntArray
    weather: Weather

    @classmethod
    def of(cls, by_line: Sequence[Sequence[WeatherSeries]]) -> Self:
        keys: list[tuple[int, int, int]] = []
        columns: dict[str, list[float]] = {name: [] for name in QUANTITIES}
        for line, parts in enumerate(by_line):
            names = sorted({name for part in parts for name in part.station or [""]})
            for part in parts:
                count = len(part.time_unix_micros)
                stations = map(names.index, part.station or [""] * count)
                keys += zip(stations, [line] * count, part.time_unix_micros, strict=True)
                for name, column in columns.items():
                    column += getattr(part, name) or [np.nan] * count
        unique, rows = np.unique(np.reshape(keys, (-1, 3)), axis=0, return_index=True)
        station, lines, time_us = unique.T.astype(np.int64, order="C")
        values = {name: np.array(column)[rows] for name, column in columns.items()}
        return cls(station, lines, Weather(time=time_us.view(TIME), **values))


def rows_of(
    models: Sequence[Model], by_line: Sequence[Sequence[WeatherSeries]]
) -> list[FloatArray]:
    """Return each line's rows, from its series as ingestion gives them."""
    readings, stacked = _Readings.of(by_line), Model.stack(models)
    read = _keys(readings.line, readings.weather.time.view(np.int64))
    max_age_us = np.round(1e6 * stacked.max_age_s).astype(np.int64)[readings.line]
    is_last = np.roll(run_starts(readings.station, readings.line), -1)
    expires = is_last | (np.diff(read["time_us"], append=0) > max_age_us)
    expiries = _keys(readings.line, read["time_us"] + max_age_us + 1)[expires]
    changes = np.unique(np.concatenate([read, expiries]))

    model, time = stacked[changes["line"]], changes["time_us"].copy().view(TIME)
    air_c, wind_m_s, attack, sun_w_m2, rain_mm_h = _means(stacked, readings, changes)
    clear_w_m2 = sun.clear_sky(model, time)
    likely = np.nan_to_num(TYPICAL_SUNSHINE * clear_w_m2, nan=Tuning.typical_sun_w_m2)
    sun_w_m2 = np.where(np.isnan(sun_w_m2), likely, sun_w_m2)
    columns = {
        "time_us": changes["time_us"],
        "air_c": air_c,
        "wind_m_s": wind_m_s,
        "direction_factor": compute_wind_direction_factor(np.radians(attack)),
        "sun_w_m2": sun_w_m2,
        "clear_w_m2": np.where(np.isnan(clear_w_m2), sun_w_m2 / TYPICAL_SUNSHINE, clear_w_m2),
        "rain_mm_h": rain_mm_h,
    }
    rows = np.column_stack([columns[name] for name in COLUMNS])
    return np.split(rows, np.searchsorted(changes["line"], np.arange(1, len(models))))


def _keys(line: IntArray, time_us: IntArray) -> _Keys:
    keys = np.empty(len(line), _KEY)
    keys["line"], keys["time_us"] = line, time_us
    return keys


def _means(stacked: Model, readings: _Readings, at: _Keys) -> FloatArray:
    """Return the mean of each station's latest reading that is not too old, as `as_known` does."""
    weather, model = readings.weather, stacked[readings.line]
    derived = attack_deg(model, weather), sun.measured(model, weather)
    values = np.array([weather.air_temp_c, weather.wind_speed_m_s, *derived, weather.rain_mm_h])
    read = _keys(readings.line, weather.time.view(np.int64))
    sums, counts = np.zeros((2, len(values), len(at)))
    for station in np.unique(readings.station):
        own = np.flatnonzero(readings.station == station)
        place = np.searchsorted(read[own], at, "right") - 1
        latest = own[place]
        age_s = at["time_us"] / 1e6 - read["time_us"][latest] / 1e6
        fresh = (place >= 0) & (readings.line[latest] == at["line"])
        known = np.where(fresh & (age_s <= model.max_age_s[latest]), values[:, latest], np.nan)
        sums += np.nan_to_num(known)
        counts += ~np.isnan(known)
    return np.asarray(sums / np.where(counts, counts, np.nan))
