"""Each stream has a mailbox of one table, so a slow reader gets the newest and delays nobody."""

import asyncio
import contextlib
from collections.abc import Iterator

from jrcasd.control.rollout.node_table import Issued
from jrcasd.server.store import LeadershipLostError

_MOST_REPEATED = 3  # or many streams would cost their square


class Mailbox:
    def __init__(self) -> None:
        self._newest: Issued | str = ""
        self._is_unread = asyncio.Event()

    def put(self, newest: Issued | str) -> None:
        """A table, or why there will be no more."""
        if newest is not self._newest:
            self._newest = newest
            self._is_unread.set()

    def repeat(self) -> None:
        if self._newest:
            self._is_unread.set()

    async def take(self) -> Issued:
        await self._is_unread.wait()
        self._is_unread.clear()
        if isinstance(self._newest, str):
            raise LeadershipLostError(self._newest)
        return self._newest


class Mailboxes:
    def __init__(self) -> None:
        self._by_node: dict[str, list[Mailbox]] = {}
        self._end_reason = ""

    def __len__(self) -> int:
        return sum(map(len, self._by_node.values()))

    def deliver(self, issued: Issued) -> None:
        for mailbox in self._by_node.get(issued.node, ()):
            mailbox.put(issued)

    def repeat(self, node: str) -> None:
        """Sends the node's latest streams their table again. An answer shows that one is alive."""
        for mailbox in self._by_node.get(node, [])[-_MOST_REPEATED:]:
            mailbox.repeat()

    def close(self, reason: str) -> None:
        self._end_reason = reason
        for mailboxes in self._by_node.values():
            for mailbox in mailboxes:
                mailbox.put(reason)

    @contextlib.contextmanager
    def open(self, node: str) -> Iterator[Mailbox]:
        if self._end_reason:
            raise LeadershipLostError(self._end_reason)
        mailbox = Mailbox()
        self._by_node.setdefault(node, []).append(mailbox)
        try:
            yield mailbox
        finally:
            self._by_node[node].remove(mailbox)
            if not self._by_node[node]:
                del self._by_node[node]
