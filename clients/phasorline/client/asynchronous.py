"""The client's operations, as coroutines."""

import uuid
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing
from dataclasses import asdict
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import grpc
import numpy as np
from google.protobuf.field_mask_pb2 import FieldMask
from numpy.typing import ArrayLike

from phasorline.client import wire
from phasorline.client.connection import AsyncioConnection, Connection
from phasorline.client.credentials import Credentials
from phasorline.client.errors import JobFailedError, NotFoundError, UnavailableError
from phasorline.client.packing import FRAMES_PER_REQUEST, PackedFrames
from phasorline.client.replay import replay
from phasorline.client.values import (
    Job,
    LineChange,
    LineStatistics,
    Selection,
    ServedEstimates,
    Source,
    StoredCalibration,
    Update,
)
from phasorline.core import (
    Calibration,
    Finding,
    Frames,
    InvalidValueError,
    Line,
    Method,
    Samples,
    SubsetOptions,
)
from phasorline.core.arrays import Table
from phasorline.core.search import Progress
from phasorline.v1 import calibration_pb2 as calibration
from phasorline.v1 import estimation_pb2 as estimation
from phasorline.v1 import ingestion_pb2 as ingestion
from phasorline.v1.calibration_pb2_grpc import CalibrationServiceStub
from phasorline.v1.estimation_pb2_grpc import EstimationServiceStub
from phasorline.v1.ingestion_pb2_grpc import IngestionServiceStub
from phasorline.v1.series_pb2 import WatchStart

DEFAULT_ADDRESS = "127.0.0.1:50051"

Time: TypeAlias = np.datetime64 | str | None
Response = TypeVar("Response")

_POLICIES = {
    None: calibration.SELECTION_POLICY_UNSPECIFIED,
    True: calibration.SELECTION_POLICY_ALWAYS,
    False: calibration.SELECTION_POLICY_NEVER,
}


class AsyncClient:
    """Talks to the three services, at one address or at one each.

    A call that finds a service unavailable is repeated for `retry_s` seconds, and then raises
    `UnavailableError`. A watch that has once been answered resumes for as long as it takes.
    """

    _connection_type: ClassVar[type[Connection]] = AsyncioConnection

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        calibration_address: str | None = None,
        estimation_address: str | None = None,
        retry_s: float = 30.0,
        credentials: Credentials | None = None,
    ) -> None:
        addresses = address, calibration_address or address, estimation_address or address
        self._connections = {
            a: self._connection_type(a, retry_s, credentials) for a in set(addresses)
        }
        self._ingestion, self._calibration, self._estimation = (
            self._connections[a] for a in addresses
        )
        self._lines: IngestionServiceStub = IngestionServiceStub(self._ingestion.channel)
        self._calibrations: CalibrationServiceStub = CalibrationServiceStub(
            self._calibration.channel
        )
        self._estimates: EstimationServiceStub = EstimationServiceStub(self._estimation.channel)
        self._retry_s = retry_s

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the connections."""
        for connection in self._connections.values():
            await connection.close()

    async def create_line(self, line: Line) -> None:
        """Add a line. Adding the very same line again changes nothing."""
        request = ingestion.CreateLineRequest(line=wire.encode_line(line))
        await self._ingestion.call(self._lines.CreateLine, request)

    async def get_line(self, line_id: str) -> Line:
        """Return a line."""
        request = ingestion.GetLineRequest(line_id=line_id)
        return wire.decode_line((await self._ingestion.call(self._lines.GetLine, request)).line)

    async def line_statistics(self, line_id: str) -> LineStatistics:
        """Return how a line's frames have fared."""
        request = ingestion.GetLineRequest(line_id=line_id)
        response = await self._ingestion.call(self._lines.GetLine, request)
        return wire.decode_statistics(response.statistics)

    async def list_lines(self) -> list[Line]:
        """Return every line, in order of id."""
        pages = await _pages(self._ingestion, self._lines.ListLines, ingestion.ListLinesRequest())
        return [wire.decode_line(line) for page in pages for line in page.lines]

    async def update_line(self, line: Line) -> None:
        """Replace a line's settings. Its frequency and its averaging cannot change."""
        # Naming the fields keeps those that only a later release knows of.
        mask = FieldMask(paths=asdict(line))
        request = ingestion.UpdateLineRequest(line=wire.encode_line(line), update_mask=mask)
        await self._ingestion.call(self._lines.UpdateLine, request)

    async def delete_line(self, line_id: str) -> None:
        """Remove a line with its samples and estimates."""
        request = ingestion.DeleteLineRequest(line_id=line_id)
        await self._ingestion.call(self._lines.DeleteLine, request)

    async def list_line_changes(self, line_id: str | None = None) -> list[LineChange]:
        """Return who changed one line, or any, newest first."""
        request = ingestion.ListLineChangesRequest(line_id=line_id or "")
        pages = await _pages(self._ingestion, self._lines.ListLineChanges, request)
        return [wire.decode_line_change(change) for page in pages for change in page.changes]

    async def check_line(self, line_id: str) -> list[Finding] | None:
        """Check a line's wiring on its latest measurements. None means that it has none."""
        request = ingestion.CheckLineRequest(line_id=line_id)
        return wire.decode_findings(await self._ingestion.call(self._lines.CheckLine, request))

    async def list_sources(self, line_id: str | None = None) -> list[Source]:
        """Return how the IEEE C37.118 streams of one line, or of all, are faring."""
        request = ingestion.ListSourcesRequest(line_id=line_id or "")
        pages = await _pages(self._ingestion, self._lines.ListSources, request)
        return [wire.decode_source(source) for page in pages for source in page.sources]

    async def write_frames(
        self, frames: Iterable[Frames], *, corrected: bool = False, progress: Progress | None = None
    ) -> int:
        """Send frames of any lines and ends, and return once all are safely stored.

        Returns how many were dropped because their interval already had a sample. If a line does
        not exist, this raises once the others' frames are stored. `frames` is read to its end
        first, so a live source makes one call for each batch. The service applies each line's
        corrections, unless the frames are `corrected` already.
        """
        if not (parts := [part for part in frames if len(part)]):
            return 0
        packed = PackedFrames(parts, corrected=corrected)
        done = late = 0
        unknown: set[str] = set()
        acks = self._ingestion.stream(lambda: self._lines.WriteFrames(packed.requests(done)))
        async with aclosing(acks):
            async for ack in acks:
                done, late = ack.sequence + 1, late + ack.frames_late
                unknown.update(ack.unknown_line_ids)
                if progress:
                    progress(min(done * FRAMES_PER_REQUEST, packed.frame_count), packed.frame_count)
        if done < packed.request_count:
            raise UnavailableError("the client was closed while writing", grpc.StatusCode.CANCELLED)
        if unknown:
            message = f"there is no line {', '.join(map(repr, sorted(unknown)))}."
            raise NotFoundError(message, grpc.StatusCode.NOT_FOUND, reason="LINE_NOT_FOUND")
        return late

    async def flush(self, line_id: str, *, start: Time = None, end: Time = None) -> None:
        """Close a line's open intervals, or those of a period, without waiting for more frames."""
        request = ingestion.FlushLineRequest(line_id=line_id, **_period(start, end))
        await self._ingestion.call(self._lines.FlushLine, request)

    async def write_temperatures(
        self, line_id: str, time: ArrayLike, conductor_temp_c: ArrayLike
    ) -> None:
        """Store reference temperatures, at any rate, for calibrations to use."""
        times = Table(time=np.asarray(time)).time
        values = np.asarray(conductor_temp_c)
        if values.shape != times.shape or values.dtype.kind not in "iuf":
            raise InvalidValueError("conductor_temp_c", "must have one number for each time")
        for start in range(0, len(times), wire.MAX_ROWS):
            rows = slice(start, start + wire.MAX_ROWS)
            request = ingestion.WriteTemperaturesRequest(
                line_id=line_id,
                time_unix_micros=wire.encode_times(times[rows]),
                conductor_temp_c=values[rows].tolist(),
            )
            await self._ingestion.call(self._lines.WriteTemperatures, request)

    async def replay(self, line_id: str, rows: Samples, *, progress: Progress | None = None) -> int:
        """Send a record's frames and temperatures, and return once it has been estimated.

        The rows are taken as corrected, as `read_measurements` gives them. Returns how many frames
        were dropped because their interval already had a sample.
        """
        return await replay(
            self, line_id, rows, progress, self._estimation.sleep, self._retry_s + 30
        )

    async def list_samples(self, line_id: str, *, start: Time = None, end: Time = None) -> Samples:
        """Return a line's samples from `start` up to `end`, with their reference temperatures."""
        request = ingestion.ListSamplesRequest(line_id=line_id, **_period(start, end))
        pages = await _pages(self._ingestion, self._lines.ListSamples, request)
        return Samples.concatenate([wire.decode_samples(page.samples) for page in pages])

    async def start_job(
        self,
        line_id: str,
        *,
        periods: Iterable[tuple[Time, Time]] = (),
        method: Method | None = None,
        subsets: SubsetOptions | None = None,
        select: bool | None = None,
    ) -> Job:
        """Queue a calibration on the line's stored samples, and return at once.

        `periods` limits it to the samples from each start up to its end. `select` says whether the
        result is to be used: by default it is if it beats the current one on the latest day.
        """
        spec = calibration.JobSpec(
            line_id=line_id,
            method=wire.encode_method(method),
            subsets=calibration.SubsetOptions(**asdict(subsets)) if subsets else None,
            selection=_POLICIES[select],
            periods=[calibration.Period(**_period(*period)) for period in periods],
        )
        request = calibration.StartJobRequest(spec=spec, request_id=uuid.uuid4().hex)
        response = await self._calibration.call(self._calibrations.StartJob, request)
        return wire.decode_job(response.job)

    async def get_job(self, job_id: str) -> Job:
        """Return a job as it stands."""
        request = calibration.GetJobRequest(job_id=job_id)
        response = await self._calibration.call(self._calibrations.GetJob, request)
        return wire.decode_job(response.job)

    async def list_jobs(self, line_id: str) -> list[Job]:
        """Return a line's jobs, newest first."""
        request = calibration.ListJobsRequest(line_id=line_id)
        pages = await _pages(self._calibration, self._calibrations.ListJobs, request)
        return [wire.decode_job(job) for page in pages for job in page.jobs]

    async def wait_for_job(
        self, job_id: str, *, progress: Progress | None = None
    ) -> StoredCalibration:
        """Return a job's calibration once it is made, or raise `JobFailedError`."""
        request = calibration.WatchJobRequest(job_id=job_id)
        states = self._calibration.stream(lambda: self._calibrations.WatchJob(request))
        async with aclosing(states):
            async for state in states:
                if progress and state.job.subsets_total:
                    progress(state.job.subsets_done, state.job.subsets_total)
        job = await self.get_job(job_id)
        if job.calibration_id is None:
            message = job.failure or f"job {job.id} was cancelled."
            raise JobFailedError(message, job.failure_reason or "CANCELLED")
        return await self.get_calibration(job.line_id, job.calibration_id)

    async def cancel_job(self, job_id: str) -> Job:
        """Cancel a job that has not finished."""
        request = calibration.CancelJobRequest(job_id=job_id)
        response = await self._calibration.call(self._calibrations.CancelJob, request)
        return wire.decode_job(response.job)

    async def create_calibration(self, made: Calibration, /) -> StoredCalibration:
        """Store a calibration that was made elsewhere, without selecting it."""
        request = calibration.CreateCalibrationRequest(calibration=wire.encode_calibration(made))
        response = await self._calibration.call(self._calibrations.CreateCalibration, request)
        return wire.decode_stored_calibration(response.calibration)

    async def get_calibration(self, line_id: str, calibration_id: str) -> StoredCalibration:
        """Return one of a line's calibrations."""
        request = calibration.GetCalibrationRequest(line_id=line_id, calibration_id=calibration_id)
        response = await self._calibration.call(self._calibrations.GetCalibration, request)
        return wire.decode_stored_calibration(response.calibration)

    async def list_calibrations(self, line_id: str) -> list[StoredCalibration]:
        """Return a line's calibrations, newest first."""
        request = calibration.ListCalibrationsRequest(line_id=line_id)
        pages = await _pages(self._calibration, self._calibrations.ListCalibrations, request)
        return [wire.decode_stored_calibration(c) for page in pages for c in page.calibrations]

    async def select_calibration(self, line_id: str, calibration_id: str) -> None:
        """Have the line's next estimates use this calibration. An earlier one rolls back."""
        request = calibration.SelectCalibrationRequest(
            line_id=line_id, calibration_id=calibration_id
        )
        await self._calibration.call(self._calibrations.SelectCalibration, request)

    async def selected_calibration(self, line_id: str) -> StoredCalibration | None:
        """Return the calibration that a line uses, if it has one."""
        request = calibration.GetSelectedCalibrationRequest(line_id=line_id)
        response = await self._calibration.call(self._calibrations.GetSelectedCalibration, request)
        if not response.HasField("calibration"):
            return None
        return wire.decode_stored_calibration(response.calibration)

    async def list_selections(self, line_id: str) -> list[Selection]:
        """Return every selection that was made for a line, newest first."""
        request = calibration.ListSelectionsRequest(line_id=line_id)
        pages = await _pages(self._calibration, self._calibrations.ListSelections, request)
        return [wire.decode_selection(each) for page in pages for each in page.selections]

    async def undo_selection(self, line_id: str, selection_id: str) -> Selection:
        """Go back to what a line used before this selection, which must be its latest."""
        request = calibration.UndoSelectionRequest(line_id=line_id, selection_id=selection_id)
        response = await self._calibration.call(self._calibrations.UndoSelection, request)
        return wire.decode_selection(response.selection)

    async def latest_estimates(self, line_ids: Iterable[str]) -> dict[str, ServedEstimates]:
        """Return each line's latest estimate as a table of one row, or of none."""
        request = estimation.BatchGetLatestEstimatesRequest(line_ids=_ids(line_ids))
        response = await self._estimation.call(self._estimates.BatchGetLatestEstimates, request)
        return wire.decode_by_line(response.estimates)

    async def list_estimates(
        self, line_id: str, *, start: Time = None, end: Time = None
    ) -> ServedEstimates:
        """Return a line's estimates from `start` up to `end`."""
        request = estimation.ListEstimatesRequest(line_id=line_id, **_period(start, end))
        pages = await _pages(self._estimation, self._estimates.ListEstimates, request)
        return ServedEstimates.concatenate(
            [wire.decode_estimates(page.estimates) for page in pages]
        )

    async def watch_estimates(
        self,
        line_ids: Iterable[str] = (),
        *,
        cursor: str | None = None,
        from_beginning: bool = False,
    ) -> AsyncGenerator[Update, None]:
        """Yield the estimates of some lines, or of all, as they are stored: each exactly once.

        The watch begins after `cursor` if given, else with the oldest estimate or the next one.
        The first update comes at once, and an empty one at least every five seconds.
        """
        start = WatchStart(cursor=cursor) if cursor else WatchStart(from_beginning=from_beginning)
        request = estimation.WatchEstimatesRequest(line_ids=_ids(line_ids), start=start)
        responses = self._estimation.stream(
            lambda: self._estimates.WatchEstimates(request), for_ever=True
        )
        async with aclosing(responses):
            async for response in responses:
                request.start.cursor = response.cursor
                yield wire.decode_update(response)

    async def estimate(
        self, line_id: str, samples: Samples, *, calibration_id: str | None = None
    ) -> ServedEstimates:
        """Estimate up to 100,000 samples, by default with the selected calibration."""
        request = estimation.EstimateSamplesRequest(
            line_id=line_id,
            samples=wire.encode_samples(samples),
            calibration_id=calibration_id or "",
        )
        response = await self._estimation.call(self._estimates.EstimateSamples, request)
        return wire.decode_estimates(response.estimates)


def _ids(line_ids: Iterable[str]) -> list[str]:
    return [line_ids] if isinstance(line_ids, str) else list(line_ids)


def _period(start: Time, end: Time) -> dict[str, Any]:
    return {"start_time": wire.encode_time(start), "end_time": wire.encode_time(end)}


async def _pages(
    connection: Connection, method: "grpc.UnaryUnaryMultiCallable[Any, Response]", request: Any
) -> list[Response]:
    pages: list[Any] = [await connection.call(method, request)]
    while pages[-1].next_page_token:
        request.page_token = pages[-1].next_page_token
        pages.append(await connection.call(method, request))
    return pages
