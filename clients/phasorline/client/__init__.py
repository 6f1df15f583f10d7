"""The Python client, blocking and for asyncio. The names here are public; the modules are not."""

from phasorline.client.asynchronous import AsyncClient
from phasorline.client.blocking import Client
from phasorline.client.credentials import Credentials
from phasorline.client.errors import (
    AlreadyExistsError,
    CursorExpiredError,
    DeniedError,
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
    LineChange,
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
    "Credentials",
    "CursorExpiredError",
    "DeniedError",
    "DriftEvent",
    "InvalidRequestError",
    "Job",
    "JobFailedError",
    "JobState",
    "LineChange",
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
