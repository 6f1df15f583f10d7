"""A channel, and finding one by the name that a user gives."""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

MAX_CHANNELS = 50_000
"""In one file or stream."""

MAX_NAME_LENGTH = 512


@dataclass(frozen=True)
class Channel:
    """One column of a table, or one signal of a stream or a record."""

    name: str
    station: str = ""
    unit: str = ""
    phase: str = ""
    """What the format itself says of the phase, beside the name."""
    is_phasor: bool = False
    """Whether its values are complex. A waveform's are, once it has been fitted."""

    @property
    def full_name(self) -> str:
        return f"{self.station} {self.name}".strip()


@lru_cache(4 * MAX_CHANNELS)
def plain(name: str) -> str:
    """Return a name without the differences of case, spacing and punctuation that people make."""
    return " ".join(re.findall(r"[^\W_]+|[+°]", unicodedata.normalize("NFKC", name).casefold()))


def labels(channels: Sequence[Channel]) -> list[str]:
    """Return each channel's name, with its station where the name alone is not enough."""
    namesakes = Counter(plain(channel.name) for channel in channels)
    names = (c.name if namesakes[plain(c.name)] == 1 else c.full_name for c in channels)
    return [printable(name[:MAX_NAME_LENGTH]).strip() or "unnamed" for name in names]


def printable(text: str) -> str:
    """Return a file's text as one line that can steer no terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


class Directory:
    """Finds channels by name."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = channels
        self._indexes: dict[tuple[object, str], dict[str, list[int]]] = {}

    def named(self, name: str) -> list[int]:
        """Return the channels that a name could mean. An exact spelling wins."""
        for spelling in (str, plain):
            for attribute in ("full_name", "name"):
                if (spelling, attribute) not in self._indexes:
                    index = defaultdict(list)
                    for number, channel in enumerate(self._channels):
                        index[spelling(getattr(channel, attribute))].append(number)
                    self._indexes[spelling, attribute] = index
                if found := self._indexes[spelling, attribute].get(spelling(name)):
                    return found
        return []


def nearest(name: str, known: Sequence[str]) -> str:
    """Return a sentence that offers the nearest known name, or else the first few."""
    by_plain = {plain(each): each for each in known[:2000]}
    if close := difflib.get_close_matches(plain(name), by_plain, n=1):
        return f"Did you mean {by_plain[close[0]]!r}?"
    return f"There are {listing(known)}." if known else "There are none."


def listing(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more
