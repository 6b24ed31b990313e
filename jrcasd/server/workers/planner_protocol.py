"""What the daemon and its planner's process say to each other, as pickles on a pair of pipes.

The daemon sends PlannerSettings, hears READY, and then gets one answer for each job: an Outcome,
None, or a PlannerError.
"""

from dataclasses import dataclass

READY = "ready"
STOP = "stop"  # ends a search early


@dataclass(frozen=True)
class PlannerSettings:
    seed: int
    lp_engine: str
    threads: int
    rounds: int | None
    min_gain: float
    timeout_seconds: float  # for each 1,000 nodes
    memory_mib: int  # 0: no limit


class PlannerError(Exception):
    def __init__(self, kind: str, reason: str, is_fatal: bool = True) -> None:
        """`kind` labels the error metric. After a fatal error the process is replaced."""
        super().__init__(kind, reason, is_fatal)
        self.kind, self.reason, self.is_fatal = kind, reason, is_fatal
