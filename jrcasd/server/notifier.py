"""Wakes those who wait for something to change."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable


class Notifier:
    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event.clear()

    async def until(self, is_so: Callable[[], object]) -> None:
        while not is_so():
            await self._event.wait()

    async def until_due(self, due_at: Callable[[], float]) -> None:
        """Waits for a time on the monotonic clock, which may move with each notification."""
        while (seconds := due_at() - time.monotonic()) > 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if seconds == math.inf else seconds):
                    await self._event.wait()
