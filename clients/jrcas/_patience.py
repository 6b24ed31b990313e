"""Quick to give up on a dead controller, yet able to work over a slow path.

A keepalive ping waits in line behind a table, so on a slow path both ends would drop a sound
connection. The agent cannot see a message's progress. It goes by how its last stream began.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator

import grpc

from jrcas._connection import SLOW_PATH_SECONDS, Tls, channel_options

_HEALTH_CHECK = "/grpc.health.v1.Health/Check"

log = logging.getLogger("jrcas")


class Patience:
    """With the path to one controller."""

    def __init__(self, keepalive_seconds: float) -> None:
        self._keepalive_seconds = keepalive_seconds
        self._is_slow = False
        self._first_table_at: float | None = None

    def options(self, tls: Tls | None) -> list[tuple[str, int | str]]:
        seconds = self._keepalive_seconds
        answer_seconds = max(seconds, SLOW_PATH_SECONDS * self._is_slow)
        return channel_options(tls, seconds, answer_seconds, connect_seconds=5 * seconds)

    def note_table(self) -> None:
        self._first_table_at = self._first_table_at or time.monotonic()

    @contextlib.contextmanager
    def stream(self, channel: grpc.aio.Channel) -> Iterator[None]:
        """Spans one subscription, and judges the path for the next."""
        began_at, self._first_table_at = time.monotonic(), None
        is_connected = channel.get_state() == grpc.ChannelConnectivity.READY
        beating = asyncio.create_task(self._beat(channel)) if self._is_slow else None
        try:
            yield
        finally:
            if beating:
                beating.cancel()
            if is_connected:
                self._judge(began_at, time.monotonic())

    def _judge(self, began_at: float, ended_at: float) -> None:
        """Slow, if the first table was long in coming and the stream did not outlive it."""
        seconds, table_at = self._keepalive_seconds, self._first_table_at or ended_at
        if self._is_slow:
            self._is_slow = table_at - began_at >= seconds / 2 or not self._first_table_at
        elif table_at - began_at >= seconds > ended_at - table_at:
            self._is_slow = True
            log.warning("the path to the controller seems slow: waiting longer for its answers")

    async def _beat(self, channel: grpc.aio.Channel) -> None:
        """A controller sends no ping while it hears anything at all, so none can time out."""
        check: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(_HEALTH_CHECK)
        while True:
            next_at = time.monotonic() + self._keepalive_seconds
            with contextlib.suppress(grpc.RpcError):
                await check(b"", timeout=self._keepalive_seconds)
            await asyncio.sleep(next_at - time.monotonic())
