"""When a search must end."""

import math
import time
from collections.abc import Callable

from jrcasd.planning.options import Options


class Budget:
    def __init__(
        self, seconds: float = math.inf, should_stop: Callable[[], bool] = lambda: False
    ) -> None:
        self._started, self._seconds, self._should_stop = time.monotonic(), seconds, should_stop

    @staticmethod
    def of(options: Options) -> "Budget":
        """A fixed number of rounds must not depend on the clock."""
        seconds = options.time_limit_seconds if options.rounds is None else math.inf
        return Budget(seconds, options.should_stop)

    def seconds_left(self) -> float:
        return self._started + self._seconds - time.monotonic()

    def part_used(self) -> float:
        return (time.monotonic() - self._started) / max(self._seconds, 1e-9)

    def spent(self) -> bool:
        return self.seconds_left() <= 0 or self._should_stop()

    def part(self, fraction: float) -> "Budget":
        return Budget(self.seconds_left() * fraction, self._should_stop)

    def less(self, seconds: float) -> "Budget":
        return Budget(self.seconds_left() - seconds, self._should_stop)

    def until(self, done: Callable[[], bool]) -> "Budget":
        return Budget(self.seconds_left(), lambda: done() or self._should_stop())
