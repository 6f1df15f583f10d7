"""Choosing the weather that a line can be trusted to have, and rating it in that."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from phasorline.core.arrays import BoolArray, FloatArray, IntArray, TimeArray
from phasorline.core.averaging import run_starts
from phasorline.core.estimation.line_filter import estimate
from phasorline.core.line import Line
from phasorline.core.measurements import Samples
from phasorline.core.model.calibration import Calibration
from phasorline.core.model.estimates import Estimates, Status
from phasorline.core.thermal import sun
from phasorline.core.thermal.balance import Air, crosswind
from phasorline.core.thermal.exposure import Exposure, as_known
from phasorline.core.thermal.limits import Climb, steady_rating_a
from phasorline.core.thermal.model import Model, rated_model_of
from phasorline.core.thermal.observations import OBSERVED, Observations, observe, step_us_of
from phasorline.core.thermal.ratings import Basis, Ratings, Reason
from phasorline.core.thermal.weather import Weather
from phasorline.core.thermal.wind import WINDOW_S, Inference, infer_wind

_ATTACK_STD_DEG = 15.0  # between the wind at a station and that at the line
_CHUNK_ROWS = 8192

_REASONS = np.full(256, Reason.UNCERTAIN, np.uint8)
_REASONS[Status.LOW_LOAD] = Reason.TOO_COOL
for _name in ("UNCALIBRATED", "DRIFT", "BAD_DATA", "STALE"):
    _REASONS[Status[_name]] = Reason[_name]


def rate(
    line: Line,
    weather: Weather,
    samples: Samples | None = None,
    calibration: Calibration | None = None,
) -> Ratings:
    """Rate a line. Raises `InvalidValueError` if it does not say enough of its conductor.

    From weather alone, each time of the weather gets the standard's plain steady-state rating.
    With samples in order of time, each minute that has one gets a conservative rating, which
    draws on nothing later than that sample.
    """
    if samples is None:
        return Ratings.concatenate(list(plain_parts(line, weather)))
    parts = [(samples, estimate(samples, line, calibration, weather=weather))]
    return Ratings.concatenate(list(conservative_parts(line, weather, parts)))


def plain_parts(line: Line, weather: Weather) -> Iterator[Ratings]:
    model = rated_model_of(line)
    exposure = as_known(model, weather, np.unique(weather.time))
    for start in range(0, max(len(exposure), 1), _CHUNK_ROWS):
        part = exposure[start : start + _CHUNK_ROWS]
        own = Model.stack([model])[np.zeros(len(part), np.int64)]
        yield _ratings(own, _unobserved(part.time), part, _as_reported(own, part))


def conservative_parts(
    line: Line, weather: Weather, parts: Iterable[tuple[Samples, Estimates]]
) -> Iterator[Ratings]:
    model = rated_model_of(line)
    observed = [_unobserved(weather.time[:0])]
    for samples, estimates in parts:
        each = observe(samples, estimates, step_us_of(model.step_s))
        observed.append(each[run_starts(each.time.view(np.int64))])
    seen = Observations.concatenate(observed)
    seen = seen[np.unique(seen.time, return_index=True)[1]]
    exposure, lead = as_known(model, weather, seen.time), math.ceil(WINDOW_S / model.step_s)
    for start in range(0, max(len(seen), 1), _CHUNK_ROWS):
        rows = slice(max(start - lead, 0), start + _CHUNK_ROWS)
        lines = np.zeros(len(seen[rows]), np.int64)
        wanted = np.arange(start - rows.start, len(lines))
        yield rate_rows(Model.stack([model]), lines, seen[rows], exposure[rows], wanted)


def rate_rows(
    models: Model, line: IntArray, seen: Observations, weather: Exposure, wanted: IntArray
) -> Ratings:
    """Rate some rows of a table in order of line and time. The others are their past."""
    model, now = models[line[wanted]], weather[wanted]
    sun_w_m2 = _irradiance(model, now)
    wind = infer_wind(models, line, seen, weather, sun_w_m2, wanted)
    seen = seen[wanted]
    return _ratings(model, seen, now, _at_confidence(model, seen, now, sun_w_m2, wind))


@dataclass(frozen=True, kw_only=True, eq=False)
class _Choice:
    """What each row is rated on, unless no station has lately told of the air."""

    basis: IntArray
    reason: IntArray
    air: Air
    margin: FloatArray
    efficiency: FloatArray
    effective_wind_m_s: FloatArray


def _as_reported(model: Model, weather: Exposure) -> _Choice:
    windless = np.isnan(weather.worst_wind_m_s)
    wind_m_s = np.where(windless, model.ambient_wind_m_s, weather.worst_wind_m_s)
    attack_deg = np.where(windless, 90, weather.worst_attack_deg)
    return _Choice(
        basis=np.where(windless, Basis.AMBIENT_ADJUSTED, Basis.WEATHER),
        reason=np.where(windless, Reason.NO_WIND, Reason.NONE),
        air=Air(weather.held_air_c, wind_m_s, attack_deg, _irradiance(model, weather)),
        margin=np.zeros(len(weather)),
        efficiency=np.ones(len(weather)),
        effective_wind_m_s=np.full(len(weather), np.nan),
    )


def _at_confidence(
    model: Model, seen: Observations, weather: Exposure, sun_w_m2: FloatArray, wind: Inference
) -> _Choice:
    station_m_s = crosswind(
        weather.worst_wind_m_s * np.exp(-model.sigmas * model.wind_error),
        np.maximum(weather.worst_attack_deg - model.sigmas * _ATTACK_STD_DEG, 0),
    )
    measured = _has_temperature(seen)
    reason = np.where(wind.settled, Reason.TOO_COOL, Reason.SETTLING)
    reason = np.where(measured, reason, _REASONS[seen.status])
    sound, windless = measured | (seen.status == Status.LOW_LOAD), np.isnan(station_m_s)
    belied = sound & (station_m_s > wind.most_wind_m_s)
    cases = [wind.told, sound & ~windless & ~belied]
    basis = np.select(cases, [Basis.MEASURED, Basis.WEATHER], Basis.AMBIENT_ADJUSTED)

    # Losing an input must not raise a rating, so a station that reads a calm is still heeded.
    assumed_m_s = np.minimum(model.static_wind_m_s, station_m_s)
    assumed_m_s = np.where(windless, model.ambient_wind_m_s, assumed_m_s)
    wind_m_s = np.select(cases, [wind.least_wind_m_s, station_m_s], assumed_m_s)
    # Nor is what the temperature showed a few minutes ago forgotten.
    heeded = wind.sure | belied | (wind_m_s > wind.most_wind_m_s)
    wind_m_s = np.where(heeded, np.minimum(wind_m_s, wind.least_wind_m_s), wind_m_s)
    air_c = weather.held_air_c + model.sigmas * model.air_temp_std_c
    reasons = {Reason.NONE: wind.told, Reason.NO_WIND: sound & windless, Reason.UNCERTAIN: belied}
    return _Choice(
        basis=basis,
        reason=np.select(list(reasons.values()), list(reasons), reason),
        air=Air(air_c, wind_m_s, np.full(len(seen), 90.0), sun_w_m2),
        margin=model.hot_span_margin,
        efficiency=wind.efficiency,
        effective_wind_m_s=np.where(wind.told, wind.wind_m_s, np.nan),
    )


def _irradiance(model: Model, weather: Exposure) -> FloatArray:
    """Return what was measured, or else a clear sky, or else what the static rating assumes."""
    found = weather.worst_irradiance_w_m2
    if np.isnan(found).any():
        found = np.where(np.isnan(found), sun.clear_sky(model, weather.time), found)
    return np.where(np.isnan(found), model.static_irradiance_w_m2, found)


def _has_temperature(seen: Observations) -> BoolArray:
    known = np.isfinite(seen.conductor_temp_c + seen.conductor_temp_std_c)
    return np.asarray((seen.status == Status.OK) & known)


def _unobserved(time: TimeArray) -> Observations:
    unknown = {name: np.full(len(time), np.nan) for name in OBSERVED[:-1]}
    return Observations(time=time, status=np.full(len(time), Status.STALE, np.uint8), **unknown)


def _ratings(model: Model, seen: Observations, weather: Exposure, choice: _Choice) -> Ratings:
    static, blind = np.isnan(weather.worst_air_c), np.isnan(choice.air.temp_c)
    assumed = Air(
        model.static_air_temp_c,
        model.static_wind_m_s,
        np.full(len(seen), 90.0),
        model.static_irradiance_w_m2,
    )
    static_a = steady_rating_a(model, assumed, model.max_temp_c)
    static_a = np.where(np.isnan(model.static_a), static_a, model.static_a)
    pairs = zip(vars(assumed).values(), vars(choice.air).values(), strict=True)
    air = Air(*(np.where(blind, fixed, chosen) for fixed, chosen in pairs))

    def of_the_mean(hottest_c: FloatArray) -> FloatArray:
        """Return the line's mean temperature when its hottest span has this one."""
        margin = np.where(blind, 0, choice.margin)
        mean_c: FloatArray = air.temp_c + (hottest_c - air.temp_c) / (1 + margin)
        return np.minimum(mean_c, hottest_c)

    limit_c, emergency_c = of_the_mean(model.max_temp_c), of_the_mean(model.emergency_temp_c)
    measured = _has_temperature(seen)
    likely_c = np.where(measured, seen.conductor_temp_c, np.nan)
    # Without a temperature, the line may be at its limit already.
    start_c = np.where(measured, likely_c + model.sigmas * seen.conductor_temp_std_c, limit_c)
    rating_a = np.where(blind, np.inf, steady_rating_a(model, air, limit_c, choice.efficiency))
    rating_a = np.where(static, np.minimum(rating_a, static_a), rating_a)
    # Whatever was assumed, a current that has overheated the line is too much.
    too_hot = likely_c > np.where(choice.basis == Basis.MEASURED, model.max_temp_c, limit_c)
    rating_a = np.where(too_hot, np.fmin(rating_a, seen.current_a), rating_a)

    climb = Climb(model, air, start_c, emergency_c, choice.efficiency)
    emergency_a = np.full(model.emergency_minutes.shape, np.nan)
    for column, minutes in enumerate(model.emergency_minutes.T):
        if not np.isnan(minutes).all():
            found_a = np.maximum(climb.rating_a(60 * minutes), rating_a)
            found_a = np.where(static | (likely_c > model.emergency_temp_c), rating_a, found_a)
            capped_a = np.minimum(found_a, model.terminal_limit_a)
            emergency_a[:, column] = np.where(np.isnan(minutes), np.nan, capped_a)
    time_s = Climb(model, air, start_c, limit_c, choice.efficiency).time_s(seen.current_a)

    mva_per_a = math.sqrt(3) * model.nominal_voltage_kv / 1000
    capped, rating_a = (
        rating_a > model.terminal_limit_a,
        np.minimum(rating_a, model.terminal_limit_a),
    )
    static_a = np.minimum(static_a, model.terminal_limit_a)
    return Ratings(
        time=seen.time,
        rating_a=rating_a,
        rating_mva=rating_a * mva_per_a,
        basis=np.where(static, Basis.STATIC, choice.basis).astype(np.uint8),
        reason=np.where(static, Reason.NO_AIR_TEMP, choice.reason).astype(np.uint8),
        capped=capped,
        emergency_minutes=model.emergency_minutes,
        emergency_a=emergency_a,
        emergency_mva=emergency_a * mva_per_a[:, np.newaxis],
        time_to_limit_s=np.where(measured, time_s, np.nan),
        static_a=static_a,
        static_mva=static_a * mva_per_a,
        current_a=seen.current_a,
        conductor_temp_c=likely_c,
        air_temp_c=weather.worst_air_c,
        effective_wind_m_s=choice.effective_wind_m_s,
    )
