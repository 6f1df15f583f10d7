"""Scoring ratings against the true ampacity of a line in the field."""

from dataclasses import dataclass

import numpy as np

from phasorline.core import Line, Weather
from phasorline.core.arrays import FloatArray, TimeArray
from phasorline.core.thermal.exposure import as_known
from phasorline.core.thermal.model import model_of
from phasorline.core.thermal.rating import rate

TOLERANCE = 1.03
"""A rating is too high where it is more than this times the true ampacity."""


@dataclass(frozen=True)
class Score:
    gain: float
    """The median rating over the static one."""
    risk: float
    """The share of minutes in which the rating is too high."""


def score(rating_a: FloatArray, static_a: FloatArray, ampacity_a: FloatArray) -> Score:
    return Score(
        gain=float(np.median(rating_a / static_a)),
        risk=float(np.mean(rating_a > TOLERANCE * ampacity_a)),
    )


def still_air_rating_a(line: Line, weather: Weather, time: TimeArray) -> FloatArray:
    """Return the plain rating in the station's latest air and sun, with no wind."""
    known = as_known(model_of(line), weather, time)
    calm = Weather(
        time=time,
        air_temp_c=known.air_c,
        irradiance_w_m2=known.irradiance_w_m2,
        wind_speed_m_s=np.zeros(len(time)),
    )
    return rate(line, calm).rating_a
