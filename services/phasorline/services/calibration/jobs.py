"""Storing jobs. The table is the queue, so a job outlives the process that took it."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager

import grpc
import sqlalchemy as sa

from phasorline.services.calibration.tables import jobs
from phasorline.services.database import insert
from phasorline.services.errors import RefusedError, not_found
from phasorline.v1 import calibration_pb2 as api

UNFINISHED = (api.JOB_STATE_QUEUED, api.JOB_STATE_RUNNING)


class JobCancelledError(Exception):
    """The job that was being worked on is no longer wanted."""


def create(
    connection: sa.Connection, line_uid: str, spec: api.JobSpec, request_id: str, user: str
) -> api.Job:
    job = api.Job(id=uuid.uuid4().hex[:12], spec=spec, state=api.JOB_STATE_QUEUED, user=user)
    job.create_time.GetCurrentTime()
    identity = {"line_uid": line_uid, "request_id": request_id or job.id}
    values = {"id": job.id, "state": job.state, "message": job.SerializeToString(), **identity}
    connection.execute(insert(connection, jobs).on_conflict_do_nothing(), values)
    return api.Job.FromString(connection.execute(jobs.select().filter_by(**identity)).one().message)


def get(connection: sa.Connection, job_id: str, *, lock: bool = False) -> api.Job:
    query = sa.select(jobs.c.message).where(jobs.c.id == job_id)
    message = connection.scalar(query.with_for_update() if lock else query)
    if message is None:
        raise not_found("job", job_id)
    return api.Job.FromString(message)


def oldest_unfinished(connection: sa.Connection) -> tuple[str, api.Job] | None:
    """Return the next job to work on, with its line's uid. It may have been begun before."""
    query = jobs.select().where(jobs.c.state.in_(UNFINISHED)).order_by(jobs.c.key)
    row = connection.execute(query.limit(1)).first()
    return (row.line_uid, api.Job.FromString(row.message)) if row else None


@contextmanager
def editing(connection: sa.Connection, job_id: str) -> Iterator[api.Job]:
    """Give a job to change, and save it. Raises `JobCancelledError` if it has ended."""
    job = get(connection, job_id, lock=True)
    if job.state not in UNFINISHED:
        raise JobCancelledError
    yield job
    save = jobs.update().values(state=job.state, message=job.SerializeToString())
    connection.execute(save.where(jobs.c.id == job_id))


def cancel(connection: sa.Connection, job_id: str) -> api.Job:
    try:
        with editing(connection, job_id) as job:
            job.state = api.JOB_STATE_CANCELLED
    except JobCancelledError:
        job = get(connection, job_id)
    if job.state != api.JOB_STATE_CANCELLED:
        message = f"job {job_id} has already finished."
        raise RefusedError(grpc.StatusCode.FAILED_PRECONDITION, "JOB_FINISHED", message)
    return job
