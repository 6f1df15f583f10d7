"""The Python client, blocking and for asyncio. The names here are public; the modules are not."""

from phasorline.client.asynchronous import AsyncClient
from phasorline.client.blocking import Client
from phasorline.client.errors import (
    AlreadyExistsError,
    CursorExpiredError,
    InvalidRequestError,
    JobFailedError,
    NotFoundError,
    ServiceError,
    UnavailableError,
)
from phasorline.client.values import (
    DriftEvent,
    Job,
    JobState,
    LineStatistics,
    Selection,
    ServedEstimates,
    Source,
    StoredCalibration,
    Update,
)

__all__ = [
    "AlreadyExistsError",
    "AsyncClient",
    "Client",
    "CursorExpiredError",
    "DriftEvent",
    "InvalidRequestError",
    "Job",
    "JobFailedError",
    "JobState",
    "LineStatistics",
    "NotFoundError",
    "Selection",
    "ServedEstimates",
    "ServiceError",
    "Source",
    "StoredCalibration",
    "UnavailableError",
    "Update",
]
