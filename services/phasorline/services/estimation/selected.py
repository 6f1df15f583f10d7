"""Finding each line's selected calibration."""

from collections.abc import Sequence

from phasorline.services.cache import SelectionCache
from phasorline.services.peers import CalibrationPeer


async def selected_calibrations(
    line_uids: Sequence[str], cache: SelectionCache, peer: CalibrationPeer
) -> list[bytes]:
    """Return the cache's entries, or on a miss the calibration service's answer.

    If that service is out of reach this raises: "uncalibrated" would be a wrong answer.
    """
    cached = await cache.get(line_uids)
    missing = [uid for uid, entry in zip(line_uids, cached, strict=True) if entry is None]
    fetched = iter(await peer.selected(missing))
    return [next(fetched).SerializeToString() if entry is None else entry for entry in cached]
