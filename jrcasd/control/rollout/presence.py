"""Which nodes have a stream, and when one without counts as down."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice


class Presence:
    def __init__(self, timeout_seconds: float, expected: Iterable[str], now: float) -> None:
        self._timeout_seconds = timeout_seconds
        self.streams: Counter[str] = Counter()
        self._gone_since = dict.fromkeys(expected, now)  # oldest first
        self.is_suspended = False
        self.due_at = now

    def connect(self, node: str) -> None:
        self.streams[node] += 1
        self.forget(node)

    def disconnect(self, node: str, now: float) -> None:
        self.streams[node] -= 1
        if not self.streams[node]:
            del self.streams[node]
            self._gone_since[node] = now

    def forget(self, node: str) -> None:
        self._gone_since.pop(node, None)

    def excuse(self, node: str, now: float) -> None:
        if self._gone_since.pop(node, None) is not None:
            self._gone_since[node] = now

    def expire(self, now: float, is_expected: Callable[[str], bool]) -> list[str]:
        """The nodes that have just gone down.

        When most vanish together the fault is probably on the controller's side, so none does. An
        id that is not expected to stay has no say in that, and goes down regardless.
        """
        gone = self._gone_since
        missing = sum(map(is_expected, gone))
        present = len(list(islice(filter(is_expected, self.streams), missing)))
        was_suspended, self.is_suspended = self.is_suspended, missing > max(1, present)
        if was_suspended and not self.is_suspended:
            gone = self._gone_since = dict.fromkeys(gone, now)
        expired, self.due_at = [], math.inf
        for node, since in gone.items():
            if not (self.is_suspended and is_expected(node)):
                if now < since + self._timeout_seconds:
                    self.due_at = since + self._timeout_seconds
                    break
                expired.append(node)
        for node in expired:
            del gone[node]
        return expired
