"""The size of each effect of the field, alone, as the measurements show it."""

import numpy as np
import pytest

from phasorline.core.simulation import FIELD_DESIGNS, FIELD_EFFECTS, simulate_field

MEDIUM = FIELD_DESIGNS["medium"]


def only(*effects, design=MEDIUM, days=2, error_scale=0, **options):
    without = set(FIELD_EFFECTS) - set(effects)
    return simulate_field(design, days=days, without=without, error_scale=error_scale, **options)


def errors(*effects, **options):
    """Return the logarithm of what the effects multiply Vs, Vr, Is and Ir by."""
    found, exact = only(*effects, **options), only(**options)
    return np.log(np.array(found.measured.phasors) / exact.measured.phasors)


def allan(values, count):
    means = values[..., : values.shape[-1] // count * count]
    means = means.reshape(*values.shape[:-1], -1, count).mean(axis=-1)
    return np.sqrt(np.mean(np.diff(means) ** 2) / 2)


def series_error_ohm(result):
    vs, vr, i_s, i_r = result.measured.phasors
    return (vs**2 - vr**2) / (vs * i_r + vr * i_s) - result.impedance_ohm


@pytest.mark.parametrize("name", FIELD_DESIGNS)
def test_with_no_effect_the_phasors_obey_the_true_pi(name):
    """They do not quite, since the charging current heats one end more than the other."""
    result = only(design=FIELD_DESIGNS[name], days=1)
    vs, vr, i_s, i_r = result.measured.phasors
    assert np.abs(series_error_ohm(result) / result.impedance_ohm).max() < 2e-5
    np.testing.assert_allclose(2 * (i_s - i_r) / (vs + vr), result.admittance_siemens, rtol=2e-5)


def test_the_noise_has_the_allan_deviations_measured_by_iso_new_england():
    noise = 1e6 * errors("white_noise", "flicker_noise", days=0.25, step_s=1)
    parts = noise[:2].real, noise[:2].imag, noise[2:].real, noise[2:].imag
    measured = {1: (8.5, 8.4, 77, 77), 10: (2.9, 5.7, 31, 24), 30: (3.4, 8.2, 24, 20)}
    for seconds, expected in measured.items():
        assert [allan(part, seconds) for part in parts] == pytest.approx(expected, rel=0.27)


def test_the_noise_stays_at_its_floor_for_hours():
    noise = 1e6 * errors("white_noise", "flicker_noise", days=10)
    for minutes in (1, 10, 100):
        assert allan(noise[:2].real, minutes) == pytest.approx(2.9, rel=0.15)
        assert allan(noise[2:].real, minutes) == pytest.approx(22, rel=0.15)


def test_white_noise_alone_averages_down():
    noise = errors("white_noise", days=0.25, step_s=1).real
    assert allan(noise, 100) == pytest.approx(allan(noise, 1) / 10, rel=0.1)


def test_each_clock_wanders_by_40_ns_and_turns_its_ends_voltage_and_current_alike():
    found = errors("clock_wander", days=10)
    np.testing.assert_allclose(found[:2], found[2:], atol=1e-12)
    assert found.imag.std() / (2 * np.pi * 50) == pytest.approx(40e-9, rel=0.1)
    assert abs(np.corrcoef(found.imag[:2])[0, 1]) < 0.2


def test_a_transformer_walks_by_50_ppm_and_50_microradians_in_a_month():
    found = errors("ageing")
    assert np.abs(found[:, 0]).max() < 1e-12
    for part in (found.real, found.imag):
        assert np.diff(part).std() * np.sqrt(30 * 1440) == pytest.approx(50e-6, rel=0.05)


def test_capacitive_vts_follow_the_air_with_a_lag():
    found, air_c = errors("capacitive_vts", days=4), only(days=4).air_temp_c
    assert np.abs(found[2:]).max() < 1e-12
    # The sun adds up to 8 K to the air's swing.
    assert 0 < np.ptp(found.real, axis=1).max() < 15e-6 * (np.ptp(air_c) + 8)
    assert 0 < np.ptp(found.imag, axis=1).max() < 5e-6 * (np.ptp(air_c) + 8)
    lags = range(1, 400, 10)
    fits = [abs(np.corrcoef(found[0, lag:].real, air_c[:-lag])[0, 1]) for lag in lags]
    assert 40 < lags[np.argmax(fits)] < 180
    assert max(fits) > 0.9


def test_a_cts_error_grows_as_its_current_falls():
    found, current_a = errors("ct_curves"), np.abs(only().measured.sending_current)
    assert np.abs(found[:2]).max() < 1e-12
    by_current = found[2, np.argsort(current_a)]
    assert (np.diff(by_current.real) > -1e-9).all()
    assert 1e-4 < -by_current[0].real < 2e-3
    assert 1e-4 < by_current[0].imag < 2e-3


@pytest.mark.parametrize(
    "effect",
    ["white_noise", "flicker_noise", "clock_wander", "ageing", "capacitive_vts", "ct_curves"],
)
def test_severity_scales_an_instruments_imperfection(effect):
    usual, worse = (errors(effect, days=0.1, severity=each) for each in (1, 1.5))
    np.testing.assert_allclose(worse, 1.5 * usual, rtol=2e-3, atol=1e-12)


def test_unbalance_disturbs_an_untransposed_line_most_and_grows_with_severity():
    def disturbance(name, severity=1):
        result = only("unbalance", design=FIELD_DESIGNS[name], severity=severity)
        ratio = series_error_ohm(result) / result.impedance_ohm
        return np.median(np.abs(ratio - np.median(ratio.real) - 1j * np.median(ratio.imag)))

    # A mutual impedance of some per cent, times a negative sequence that wanders by 0.5 %.
    assert 1e-4 < disturbance("medium") < 1e-3
    assert disturbance("long") < disturbance("medium")
    assert disturbance("medium", 1.5) / disturbance("medium") == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize(("name", "limit"), [("long", 0.02), ("medium", 0.01), ("short", 0.005)])
def test_the_constant_errors_reach_towards_the_designs_limit(name, limit):
    options = {"design": FIELD_DESIGNS[name], "days": 0.01}
    found, exact = only(error_scale=1, **options), only(**options)
    ratio = np.array(found.measured.phasors) / exact.measured.phasors
    np.testing.assert_allclose(ratio[:, 0], found.errors)
    assert limit / 2 < np.abs(np.log(found.errors).view(float)).max() <= limit


def test_sag_and_expansion_make_x_and_b_follow_the_temperature():
    options = {"design": FIELD_DESIGNS["short"], "days": 1}
    found, rigid = only("sag", **options), only(**options)
    x_per_c, b_per_c = (
        np.polyfit(
            found.conductor_temp_c, getattr(found, name).imag / getattr(rigid, name).imag, 1
        )[0]
        for name in ("impedance_ohm", "admittance_siemens")
    )
    # Sag takes the phases away from the earth wires, which raises X and lowers B.
    assert 19e-6 < x_per_c < 30e-6
    assert 0 < b_per_c < 19e-6


def test_the_steel_core_adds_about_a_per_cent_at_900_a():
    options = {"design": FIELD_DESIGNS["short"], "days": 1}
    found, plain = only("steel_core", **options), only(**options)
    rise = found.impedance_ohm.real / plain.impedance_ohm.real - 1
    current_a = np.abs(found.measured.sending_current)
    assert 0.0045 < np.polyval(np.polyfit(current_a, rise, 2), 900) < 0.017


def test_corona_loses_up_to_20_kw_per_km_in_rain_and_a_fiftieth_of_that_when_dry():
    result = only("corona", days=20)
    siemens = result.admittance_siemens.real - only(days=0.01).admittance_siemens.real.mean()
    kw_km = siemens * 400e3**2 / 1000 / 102
    assert np.median(kw_km) == pytest.approx(0.4, rel=0.1)
    assert 12 < kw_km.max() < 20.1
    rain_mm_h = result.weather.rain_mm_h
    assert np.corrcoef(kw_km[::10], np.log1p(rain_mm_h[: len(kw_km) // 10]))[0, 1] > 0.9


def test_rain_cools_only_while_it_falls():
    wet, dry = only("rain_cooling", days=20), only(days=20)
    cooling_c = dry.conductor_temp_c - wet.conductor_temp_c
    assert cooling_c.max() > 3
    assert np.median(np.abs(cooling_c)) < 1e-6


def test_patchy_cloud_leaves_some_section_in_more_sun_than_the_station():
    patchy, even = only("terrain", "patchy_cloud"), only("terrain")
    np.testing.assert_array_equal(patchy.weather.global_w_m2, even.weather.global_w_m2)
    assert (patchy.ampacity_a / even.ampacity_a).min() < 0.93


def test_without_terrain_or_its_own_errors_the_station_reports_the_lines_weather():
    result = only()
    np.testing.assert_allclose(result.hottest_c, result.conductor_temp_c, atol=0.2)
    means_c = result.air_temp_c[1:-9].reshape(-1, 10).mean(axis=1)
    np.testing.assert_allclose(result.weather.air_temp_c[1 : len(means_c) + 1], means_c, atol=0.051)
    assert result.weather.time[1] == result.measured.time[10]

    biased = only("station_errors").weather
    assert 0 < np.abs(biased.air_temp_c - result.weather.air_temp_c).max() < 1.2
