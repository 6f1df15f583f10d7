"""A line's weather as the filter takes it: a table of the times at which it changes."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from linerate.equations.ieee738.convective_cooling import compute_wind_direction_factor

from phasorline.core.arrays import TIME, FloatArray
from phasorline.core.errors import InvalidValueError
from phasorline.core.estimation.tuning import Tuning
from phasorline.core.line import Line
from phasorline.core.thermal import sun
from phasorline.core.thermal.exposure import as_known
from phasorline.core.thermal.model import model_of
from phasorline.core.thermal.reference import TYPICAL_SUNSHINE
from phasorline.core.thermal.weather import Weather

COLUMNS = "time_us air_c wind_m_s direction_factor sun_w_m2 clear_w_m2 rain_mm_h".split()
"""The fields of `Reading` in `kernels/filter_settings.pxi`."""


@dataclass(frozen=True, eq=False)
class FilterWeather:
    """Each row holds from its time until the next row's. One with no air stands for no weather.

    A row is the mean of the stations' latest readings that are not too old, so it depends on no
    later reading, and on none more than `weather.max_age_s` earlier.
    """

    rows: FloatArray = field(default_factory=lambda: np.empty((0, len(COLUMNS))))

    @classmethod
    def of(cls, line: Line, weather: Weather | None) -> Self:
        """A line whose conductor is not described has no use for weather, and gets none."""
        if weather is None or not len(weather):
            return cls()
        try:
            model = model_of(line)
        except InvalidValueError:
            return cls()
        max_age_us = round(1e6 * float(model.max_age_s))
        changes = []
        for station in weather.by_station():
            read_us = station.time.view(np.int64)
            expires = np.append(np.diff(read_us) > max_age_us, True)
            changes += [read_us, read_us[expires] + max_age_us + 1]
        time_us = np.unique(np.concatenate(changes))

        seen = as_known(model, weather, time_us.view(TIME))
        sun_w_m2, clear_w_m2 = seen.irradiance_w_m2, sun.clear_sky(model, seen.time)
        likely = np.nan_to_num(TYPICAL_SUNSHINE * clear_w_m2, nan=Tuning.typical_sun_w_m2)
        sun_w_m2 = np.where(np.isnan(sun_w_m2), likely, sun_w_m2)
        # Without a site, the reading is all that says where the sun stands.
        clear_w_m2 = np.where(np.isnan(clear_w_m2), sun_w_m2 / TYPICAL_SUNSHINE, clear_w_m2)
        direction = compute_wind_direction_factor(np.radians(seen.attack_deg))
        columns = time_us, seen.air_c, seen.wind_m_s, direction, sun_w_m2, clear_w_m2
        return cls(np.column_stack([*columns, seen.rain_mm_h]))
