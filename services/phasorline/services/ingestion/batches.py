"""Checking a WriteFrames request, and sorting its frames by line."""

from collections import defaultdict

import numpy as np

from phasorline.client import wire
from phasorline.core import InvalidValueError
from phasorline.core.arrays import IntArray, require_times
from phasorline.core.averaging import instants
from phasorline.services.ingestion.intervals import FRAME, FrameArray
from phasorline.services.requests import MAX_LINES, line_ids_in, require_rows
from phasorline.v1.ingestion_pb2 import WriteFramesRequest
from phasorline.v1.series_pb2 import END_RECEIVING, END_SENDING, FrameBatch


def frames_by_line(request: WriteFramesRequest, stream: int) -> dict[str, FrameArray]:
    require_rows("batches", sum(len(batch.time_unix_micros) for batch in request.batches))
    parts = defaultdict(list)
    for number, batch in enumerate(request.batches):
        with wire.within(f"batches[{number}]"):
            line_ids, frames = line_ids_in(batch), _frames(batch)
            indexes = _line_indexes(batch, len(frames))
        frames["stream"] = stream
        order = np.argsort(indexes, kind="stable")
        bounds = np.searchsorted(indexes[order], np.arange(1, len(line_ids)))
        for line_id, own in zip(line_ids, np.split(frames[order], bounds), strict=True):
            parts[line_id].append(own)
    if len(parts) > MAX_LINES:
        raise InvalidValueError("batches", f"must name at most {MAX_LINES:,} lines")
    return {line_id: np.concatenate(own) for line_id, own in parts.items()}


def _frames(batch: FrameBatch) -> FrameArray:
    if batch.end not in (END_SENDING, END_RECEIVING):
        raise InvalidValueError("end", "must be END_SENDING or END_RECEIVING")
    time = instants(wire.decode_times(batch.time_unix_micros))
    require_times("time_unix_micros", time)
    frames = np.zeros(len(time), FRAME)
    frames["time_us"] = time.view(np.int64)
    frames["receiving"] = batch.end == END_RECEIVING
    frames["voltage"] = wire.decode_phasors("voltage_v", batch.voltage_v, len(time))
    frames["current"] = wire.decode_phasors("current_a", batch.current_a, len(time))
    frames["frequency_hz"] = (
        wire.decode_column("frequency_hz", batch.frequency_hz, len(time), np.float64)
        if batch.frequency_hz
        else np.nan
    )
    return frames


def _line_indexes(batch: FrameBatch, length: int) -> IntArray:
    if not batch.line_ids:
        raise InvalidValueError("line_ids", "must name at least one line")
    if len(batch.line_ids) == 1 and not batch.line_indexes:
        return np.zeros(length, np.int64)
    indexes = wire.decode_column("line_indexes", batch.line_indexes, length, np.int64)
    if np.any(indexes >= len(batch.line_ids)):
        raise InvalidValueError("line_indexes", f"must be less than {len(batch.line_ids)}")
    return indexes
