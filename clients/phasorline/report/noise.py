"""The noise that a calibration learned from its record, for the report and for the commands."""

from collections.abc import Iterator

from phasorline.core import Calibration

_PPM = 1e6


def noise_rows(made: Calibration) -> Iterator[tuple[str, str]]:
    """Yield each kind of noise, and its standard deviation."""
    if not made.refinement:
        return
    prior = made.refinement.filter_prior
    noise = (prior or made.refinement).noise
    floor = f" and {noise.current_floor_a:.2g} A" if noise.current_floor_a >= 0.005 else ""
    yield "White noise of a voltage", f"{_millionths(noise.voltage)} ppm"
    yield "White noise of a current", f"{_millionths(noise.current)} ppm{floor}"
    if prior:
        for period, gain, angle in (
            ("minutes", prior.fast_gain, prior.fast_angle),
            ("hours", prior.slow_gain, prior.slow_angle),
        ):
            sizes = f"{_millionths(gain)} ppm and {_millionths(angle)} µrad"
            yield f"Wander of the voltage drop over {period}", sizes


def _millionths(share: float) -> str:
    return f"{_PPM * share:,.{0 if _PPM * share >= 10 else 1}f}"
