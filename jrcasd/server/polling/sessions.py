"""A subscription that lasts from poll to poll, and so stands for an agent's stream."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass

from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcasd.control.errors import NotFoundError
from jrcasd.server.polling.readings import ReadingsReader
from jrcasd.server.rpc.mailboxes import Mailbox
from jrcasd.server.security.identity import Identity

_SWEEP_SECONDS = 0.5


@dataclass
class _Session:
    mailbox: Mailbox
    subscription: contextlib.AsyncExitStack
    identity: Identity | None
    ends_at: float


class Sessions:
    """By node and instance of its agent, which has `linger_seconds` from one poll to the next."""

    def __init__(
        self, linger_seconds: float, is_revoked: Callable[[Identity | None], object]
    ) -> None:
        self._linger_seconds, self._is_revoked = linger_seconds, is_revoked
        self._open: dict[tuple[str, str], _Session] = {}
        self._counts: Counter[str] = Counter()
        self._readers: dict[str, ReadingsReader] = {}

    def reader(self, node: str) -> ReadingsReader:
        """It remembers for as long as the node has a session."""
        return self._readers.get(node) or ReadingsReader(node)

    async def open(
        self,
        key: tuple[str, str],
        identity: Identity | None,
        subscription: AbstractAsyncContextManager[Mailbox],
    ) -> None:
        """The one that it replaces ends afterwards, so that the node is never gone in between."""
        stack = contextlib.AsyncExitStack()
        mailbox = await stack.enter_async_context(subscription)
        replaced = self._open.get(key)
        self._open[key] = _Session(mailbox, stack, identity, self._linger_until())
        self._readers[key[0]] = self.reader(key[0])
        self._counts[key[0]] += 1
        if replaced:
            await self._end(key[0], replaced)

    async def poll(
        self, key: tuple[str, str], identity: Identity | None, seconds: float
    ) -> NodeTable | None:
        if (session := self._open.get(key)) is None:
            raise NotFoundError("this agent has no subscription: subscribe again")
        session.identity, session.ends_at = identity, self._linger_until() + seconds
        try:
            async with asyncio.timeout(seconds):
                return (await session.mailbox.take()).message()
        except TimeoutError:
            return None
        finally:
            session.ends_at = self._linger_until()

    async def keep_sweeping(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            now = time.monotonic()
            for key, session in list(self._open.items()):
                if session.ends_at <= now or self._is_revoked(session.identity):
                    await self._end(key[0], self._open.pop(key))

    def _linger_until(self) -> float:
        return time.monotonic() + self._linger_seconds

    async def _end(self, node: str, session: _Session) -> None:
        self._counts[node] -= 1
        if not self._counts[node]:
            del self._counts[node], self._readers[node]
        session.mailbox.put("this subscription has ended")
        await session.subscription.aclose()
