"""Work that runs beside the calls: waking it, and keeping it alive through outages."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NoReturn, TypeVar

from phasorline.services.errors import OUTAGES, describe_outage

log = logging.getLogger(__name__)

T = TypeVar("T")

HEARTBEAT_S = 3.0
"""With a poll on top, this keeps the promise of a response every five seconds."""

POLL_S = 1.0


class Signal:
    """Says that a table has changed. It only saves time: whoever waits looks again anyway."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event = asyncio.Event()

    def subscribe(self) -> Callable[[], Awaitable[None]]:
        """Call this before reading the table, and await what it returns afterwards."""
        event = self._event

        async def changed() -> None:
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_S):
                    await event.wait()

        return changed


async def persevere(name: str, work: Callable[[], Awaitable[T]]) -> T:
    """Repeat `work` through an outage, which is logged once and not at each attempt."""
    reported = None
    while True:
        try:
            return await work()
        except OUTAGES as error:
            if (outage := describe_outage(error)) != reported:
                log.warning("%s waits, because %s", name, outage)
            reported = outage
            await asyncio.sleep(POLL_S)


async def keep_running(name: str, work: Callable[[], Awaitable[None]]) -> NoReturn:
    """Repeat `work` until cancelled."""
    while True:
        try:
            await persevere(name, work)
        except Exception:
            log.exception("%s failed, and starts again", name)
            await asyncio.sleep(5 * POLL_S)
