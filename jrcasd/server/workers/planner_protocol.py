"""What the daemon and its planner's process say to each other, as pickles on a pair of pipes.

The daemon sends PlannerSettings, hears READY, and then gets one answer for each job: an Outcome,
a Refusal, None, or a PlannerError.
"""

import traceback
from collections.abc import Callable
from dataclasses import dataclass

from jrcasd.model.errors import InputError
from jrcasd.verify import InvalidPlanError

READY = "ready"
STOP = "stop"  # ends the wait for a search, which goes on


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


def answer_of(work: Callable[[], object]) -> object:
    """Its result, or a PlannerError."""
    try:
        return work()
    except PlannerError as error:
        return error
    except InputError as error:
        return PlannerError("planner_error", str(error), is_fatal=False)
    except InvalidPlanError as error:
        return PlannerError("invalid_plan", str(error))
    except MemoryError:
        return PlannerError("planner_memory", "the planner ran out of memory")
    except Exception as error:
        traceback.print_exc()
        return PlannerError("planner_error", f"{type(error).__name__}: {error}")
