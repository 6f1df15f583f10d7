"""Running calibration jobs, one at a time, on threads that leave the calls free."""

import asyncio
import logging
import threading
import time
from contextlib import suppress

import sqlalchemy as sa

from phasorline.client import NotFoundError, wire
from phasorline.core import Calibration, CannotCalibrateError, Line, Samples, calibrate
from phasorline.core.record import require_length
from phasorline.services.background import Signal
from phasorline.services.calibration import calibrations, jobs
from phasorline.services.database import Database
from phasorline.services.errors import OUTAGES
from phasorline.services.peers import IngestionPeer
from phasorline.v1 import calibration_pb2 as api
from phasorline.v1.ingestion_pb2 import ListSamplesRequest

log = logging.getLogger(__name__)

_REPORT_S = 0.1


class Worker:
    def __init__(
        self, database: Database, selections: calibrations.Selections, ingestion: IngestionPeer
    ) -> None:
        self._database = database
        self._selections = selections
        self._ingestion = ingestion
        self.changes = Signal()

    async def run_next_job(self) -> None:
        """Run a job, or wait a while for one. After an outage or a restart it is run again."""
        changed = self.changes.subscribe()
        found = await self._database.read(jobs.oldest_unfinished)
        if found is None:
            return await changed()
        line_uid, job = found
        with suppress(jobs.JobCancelledError):
            if failure := await self._attempt(line_uid, job):
                await self._database.write(_fail, job.id, failure)
        return self.changes.notify()

    async def _attempt(self, line_uid: str, job: api.Job) -> api.JobFailure | None:
        try:
            await self._database.write(_report, job.id, 0, 0)
            self.changes.notify()
            line, samples = await self._record(line_uid, job.spec)
            calibration = await self._search(job, line, samples)
            await self._selections.change(
                line_uid, lambda connection: _succeed(connection, job.id, line_uid, calibration)
            )
        except (jobs.JobCancelledError, *OUTAGES):
            raise
        except CannotCalibrateError as error:
            return api.JobFailure(reason=error.reason.name, cause=error.cause, cure=error.cure)
        except (NotFoundError, _LineReplacedError):
            return api.JobFailure(
                reason="LINE_DELETED", cause="the line was removed", cure="Add it again"
            )
        except Exception:
            log.exception("job %s failed", job.id)
            return api.JobFailure(
                reason="INTERNAL", cause="the service failed", cure="Report it, with its log"
            )
        return None

    async def _record(self, line_uid: str, spec: api.JobSpec) -> tuple[Line, Samples]:
        period = {n: getattr(spec, n) for n in ("start_time", "end_time") if spec.HasField(n)}
        request = ListSamplesRequest(line_id=spec.line_id, **period)
        parts: list[Samples] = []
        while not parts or request.page_token:
            page = await self._ingestion.samples(request)
            parts.append(wire.decode_samples(page.samples))
            require_length(sum(map(len, parts)))
            request.page_token = page.next_page_token
        line = await self._ingestion.line(spec.line_id)
        if line.uid != line_uid:
            raise _LineReplacedError
        return wire.decode_line(line), Samples.concatenate(parts)

    async def _search(self, job: api.Job, line: Line, samples: Samples) -> Calibration:
        loop, abandoned = asyncio.get_running_loop(), threading.Event()
        reported = 0.0

        def progress(done: int, total: int) -> None:
            nonlocal reported
            if abandoned.is_set():
                raise jobs.JobCancelledError
            if time.monotonic() - reported >= _REPORT_S:
                with self._database.transaction(write=True) as connection:
                    _report(connection, job.id, done, total)
                loop.call_soon_threadsafe(self.changes.notify)
                reported = time.monotonic()

        try:
            search = await asyncio.to_thread(
                calibrate,
                samples,
                line,
                method=wire.decode_method(job.spec.method),
                subsets=wire.decode_subset_options(job.spec.subsets),
                progress=progress,
            )
        finally:
            abandoned.set()  # or a service that stops would wait for the search to end
        return search.calibration


class _LineReplacedError(Exception):
    """The job's line was deleted, and another has its id."""


def _report(connection: sa.Connection, job_id: str, done: int, total: int) -> None:
    with jobs.editing(connection, job_id) as job:
        job.state, job.subsets_done, job.subsets_total = api.JOB_STATE_RUNNING, done, total


def _fail(connection: sa.Connection, job_id: str, failure: api.JobFailure) -> None:
    with jobs.editing(connection, job_id) as job:
        job.state = api.JOB_STATE_FAILED
        job.failure.CopyFrom(failure)


def _succeed(
    connection: sa.Connection, job_id: str, line_uid: str, calibration: Calibration
) -> None:
    with jobs.editing(connection, job_id) as job:
        job.state = api.JOB_STATE_SUCCEEDED
        job.subsets_done = job.subsets_total = calibration.subsets_evaluated
        job.calibration_id = calibrations.store(connection, line_uid, calibration).id
        job.selected = job.spec.selection != api.SELECTION_POLICY_NEVER
        if job.selected:
            calibrations.select(connection, line_uid, job.calibration_id)
