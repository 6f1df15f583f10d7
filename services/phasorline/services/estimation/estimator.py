"""Estimating a line's samples with its selected calibration."""

from phasorline.client import wire
from phasorline.core import Samples, estimate
from phasorline.services.peers import CalibrationPeer
from phasorline.v1.calibration_pb2 import Calibration
from phasorline.v1.line_pb2 import Line
from phasorline.v1.series_pb2 import EstimateSeries


async def selected_calibration(
    line: Line, cached: bytes | None, peer: CalibrationPeer
) -> Calibration:
    """Return the cache's entry, or on a miss the calibration service's answer.

    If that service is out of reach this raises: "uncalibrated" would be a wrong answer.
    """
    return await peer.selected(line.id) if cached is None else Calibration.FromString(cached)


def estimate_series(line: Line, samples: Samples, calibration: Calibration) -> EstimateSeries:
    """An empty `calibration` stands for none."""
    decoded = wire.decode_calibration(calibration) if calibration.id else None
    estimates = estimate(samples, wire.decode_line(line), decoded)
    return wire.encode_estimates(line.id, estimates, [calibration.id] * len(estimates))
