"""Recognising the columns of weather, and their units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phasorline.core.arrays import FloatArray
from phasorline.core.channels.channel import Channel, listing, plain
from phasorline.files.text import FileError, FilePath

# Each quantity's names, from the plainest to the vaguest.
_NAMES = {
    "air_temp_c": (
        r"\b(air|amb|ambient|outdoor|outside) ?(air )?temp|\bdry ?bulb"
        r"|\b(t|temp|temperature) ?air\b",
        r"^(temp|temperature|t2m|ta)( 2 ?m)?( (°|deg|degrees?)? ?([cfk]|celsius|fahrenheit))?$",
    ),
    "wind_speed_m_s": (
        r"\bwind ?(speed|spd|velocity)|\bwspd\b",
        r"^(ws|wind)( (m s|mps|km h|kmh|kph|mph|kn|kts?|knots?|ft s))?$",
    ),
    "wind_attack_deg": (r"attack",),
    "wind_direction_deg": (r"\bwind ?(dir|from dir|bearing)|\bwdir\b", r"^wd( deg| °)?$"),
    "direct_w_m2": (r"\bdni\b|\bdirect (normal|w m2)",),
    "diffuse_w_m2": (r"\bdhi\b|\bdiffuse\b",),
    "global_w_m2": (r"\bghi\b|\bglobal\b", r"\b(solar|shortwave) ?(rad|irr)"),
    "irradiance_w_m2": (r"^irradiance\b",),
}
_ABOUT_ANOTHER = re.compile(
    r"\b(gusts?|peak|max|maximum|min|minimum|std|stdev|sd|dev|source|uncert|flag|qc|quality"
    r"|status|illum|dew|wet|chill|clear ?sky)\b"
)

_SPEEDS = {
    r"km ?h|kph": 1 / 3.6,
    r"mph|mi h": 0.44704,
    r"kn|kts?|knots?": 1852 / 3600,
    r"ft s|fps": 0.3048,
}
_SPEED_MARKERS = (99.0, 99.9, 99.99)  # which in knots or km/h would pass for a gale


@dataclass(frozen=True)
class Column:
    """A channel, and how its numbers become ours."""

    index: int
    scale: float = 1.0
    offset: float = 0.0
    markers: tuple[float, ...] = ()

    def converted(self, values: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.where(
                np.isin(values, self.markers), np.nan, values * self.scale + self.offset
            )


def recognise(
    path: FilePath, channels: Sequence[Channel], indexes: Sequence[int]
) -> dict[str, Column]:
    """Return the quantities among some channels. One with our own name wins."""
    words = {n: plain(_spaced(f"{channels[n].name} {channels[n].unit}")) for n in indexes}
    found: dict[str, Column] = {}
    for quantity, patterns in _NAMES.items():
        taken = {column.index for column in found.values()}
        free = [n for n in indexes if n not in taken and not _ABOUT_ANOTHER.search(words[n])]
        tiers = [[n for n in free if plain(channels[n].name) == plain(quantity)]]
        tiers += [[n for n in free if re.search(pattern, words[n])] for pattern in patterns]
        best = next(filter(None, tiers), [])
        if len(best) == 1:
            found[quantity] = _column(quantity, best[0], words[best[0]])
        elif best and not _is_spare(quantity, found):
            raise FileError(
                path,
                f"{quantity} could be any of {listing([channels[n].name for n in best])}.\n"
                f"Give one that name, or add a column `station` and a row for each.",
            )
    return found


def _is_spare(quantity: str, found: dict[str, Column]) -> bool:
    return quantity == "global_w_m2" and {"direct_w_m2", "diffuse_w_m2"} <= found.keys()


def _spaced(name: str) -> str:
    """Part the words of AirTempF."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)


def _column(quantity: str, index: int, words: str) -> Column:
    def says(unit: str) -> bool:
        return re.search(rf"\b({unit})\b", words) is not None

    if quantity == "air_temp_c":
        if says("f|degf|fahrenheit"):
            return Column(index, 1 / 1.8, -32 / 1.8)
        return Column(index, offset=-273.15 * says("k|degk|kelvin"))
    if quantity == "wind_speed_m_s":
        scale = next((worth for unit, worth in _SPEEDS.items() if says(unit)), 1.0)
        return Column(index, scale, markers=_SPEED_MARKERS)
    if quantity.endswith("_deg"):
        return Column(index, 180 / np.pi if says("rad|radians") else 1.0)
    return Column(index, 1000.0 if says("kw") else 1.0)
