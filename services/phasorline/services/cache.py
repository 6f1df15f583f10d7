"""Each line's selected calibration, in Redis. Calibration writes it, and estimation reads it.

Estimation keeps no copy of its own, so writing here is how it learns of a new selection. When an
entry or Redis itself is gone, it asks the calibration service instead, and nothing is lost.
"""

import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from phasorline.v1.calibration_pb2 import Calibration

log = logging.getLogger(__name__)

TTL_S = 30
"""Bounds how long an entry can outlive a selection that was made while Redis was out of reach."""

_TIMEOUT_S = 1.0


def connect(url: str) -> Redis:
    """Return a client that gives up quickly. Raises ValueError for a malformed URL."""
    client: Redis = Redis.from_url(
        url,
        socket_timeout=_TIMEOUT_S,
        socket_connect_timeout=_TIMEOUT_S,
        retry=Retry(NoBackoff(), 1),
    )
    return client


def _key(line_uid: str) -> str:
    return f"phasorline:v1:selected:{line_uid}"


class SelectionCache:
    """An empty `Calibration` stands for "none selected". No method fails when Redis does."""

    def __init__(self, find_url: Callable[[], str | None]) -> None:
        """`find_url` is asked again after a failure, since an embedded Redis moves on restart."""
        self._find_url = find_url
        self._client: Redis | None = None
        self._failing = False

    async def get(self, line_uids: Sequence[str]) -> list[bytes | None]:
        """Return each line's serialised calibration, or None on a miss."""
        async with self._redis() as redis:
            if redis and line_uids:
                return await redis.mget([_key(uid) for uid in line_uids])  # type: ignore[return-value]
        return [None] * len(line_uids)

    async def put(self, line_uid: str, calibration: Calibration) -> None:
        entry = Calibration()
        entry.CopyFrom(calibration)
        del entry.ranking[1:]  # these are most of its size, and of no use to an estimator
        if entry.HasField("refinement"):
            del entry.refinement.left_out[:]
        async with self._redis() as redis:
            if redis:
                await redis.set(_key(line_uid), entry.SerializeToString(), ex=TTL_S)

    async def forget(self, line_uid: str) -> None:
        async with self._redis() as redis:
            if redis:
                await redis.delete(_key(line_uid))

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(RedisError, OSError):
                await client.aclose()

    @asynccontextmanager
    async def _redis(self) -> AsyncIterator[Redis | None]:
        if self._client is None and (url := self._find_url()):
            self._client = connect(url)
        try:
            yield self._client
            self._failing = False
        except (RedisError, OSError) as error:
            if not self._failing:
                log.warning("going on without the cache, because Redis failed: %s", error)
            self._failing = True
            await self.close()
