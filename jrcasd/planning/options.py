"""How long and how a planner works. What it plans for is in `Network.policy`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

from jrcasd.model.plan import Plan


class LpEngine(StrEnum):
    HIGHSPY = "highspy"
    SCIPY = "scipy"


@dataclass(frozen=True)
class Options:
    # A planner returns soon after this, or earlier when it has converged, but never without a plan.
    time_limit_seconds: float = 10.0
    seed: int = 0
    lp_engine: LpEngine = LpEngine.HIGHSPY
    # A fixed amount of search in place of the time limit, so that a seed repeats its plan exactly.
    rounds: int | None = None
    threads: int = 2
    # Polled often. Once true, the planner returns its best plan so far.
    should_stop: Callable[[], bool] = lambda: False
    # Told of each plan that beats the last. These are not verified yet.
    on_plan: Callable[[Plan], None] | None = None

    def telling(self, changed: Callable[[Plan], Plan]) -> "Options":
        """The same, but `on_plan` hears of each plan as this changes it."""
        tell = self.on_plan
        return replace(self, on_plan=lambda plan: tell(changed(plan))) if tell else self
