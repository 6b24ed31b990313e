"""How often each node may do something: a token bucket for each."""

from collections import OrderedDict


class TokenBucket:
    def __init__(self, per_second: float, burst: float) -> None:
        self._interval, self._credit_seconds = 1 / per_second, max(burst, 1) / per_second
        # In the order of last use. A plain dict would scan all that was deleted to find its first.
        self._full_at: OrderedDict[str, float] = OrderedDict()

    def spend(self, node: str, now: float) -> bool:
        full_at = max(self._full_at.get(node, now), now) + self._interval
        if full_at - now > self._credit_seconds * (1 + 1e-9):
            return False
        self._full_at[node] = full_at
        self._full_at.move_to_end(node)
        while self._full_at[oldest := next(iter(self._full_at))] < now:
            del self._full_at[oldest]
        return True
