"""What a general solver finds in the default planner's time, and in ten times as much."""

import multiprocessing
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from typing import Any

import highspy
import numpy as np

from benchmarks import scenarios, yardstick
from benchmarks.planner import quality
from benchmarks.planner.milp_model import SlotModel
from benchmarks.record import Figures
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning.problem import Problem
from jrcasd.verify import require_valid

LONG_RUN = 10
_SHORT_PERIOD = 10
_SECONDS_TO_BUILD = 120


def names() -> list[str]:
    real = [name for name in scenarios.small() if name in scenarios.real()]
    return ["exact-mycielski-11", "access-secondary", *real, "study-secondary-k3i2-throughput"]


def measure(name: str) -> Figures:
    budget_seconds = quality.SMALL_BUDGET_Y * yardstick.seconds()
    trace = solve(network_of(scenarios.scenario(name)), LONG_RUN * budget_seconds)

    def best_by(seconds: float) -> float:
        return max((value for when, value in trace if when <= seconds), default=0.0)

    found = {"same_time": best_by(budget_seconds), "long_run": best_by(LONG_RUN * budget_seconds)}
    return quality.small(name) | {"milp": found | {"trace": trace}}


def periods(slots: int) -> set[int]:
    """The whole frame, and a short period that nearly fills it when repeated."""
    short = range(min(slots, _SHORT_PERIOD), min(slots, 2 * _SHORT_PERIOD) + 1)
    return {slots, min(short, key=lambda period: slots % period)}


def solve(network: Network, seconds: float) -> list[tuple[float, float]]:
    """(seconds, value) of each verified plan that beats the last. Each period gets a process."""
    trace: list[tuple[float, float]] = []
    for when, plan in sorted(_race(network, seconds), key=lambda found: found[0]):
        require_valid(network, plan)
        if plan.summary.value > (trace[-1][1] if trace else 0.0):
            trace.append((when, plan.summary.value))
    return trace


def _race(network: Network, seconds: float) -> Iterator[tuple[float, Plan]]:
    context, solvers = multiprocessing.get_context("spawn"), {}
    for period in periods(network.frame.usable_slots):
        ours, theirs = context.Pipe(duplex=False)
        solvers[ours] = context.Process(target=_solve, args=(network, period, seconds, theirs))
        solvers[ours].start()
        theirs.close()
    # HiGHS can overrun its time limit by far, so the clock is kept here too.
    deadlines = dict.fromkeys(solvers, time.monotonic() + _SECONDS_TO_BUILD + seconds)
    try:
        while deadlines and (left := max(deadlines.values()) - time.monotonic()) > 0:
            ready = wait(list(deadlines), left)
            for pipe in [each for each in deadlines if each in ready]:
                match pipe.recv():  # EOFError if the solver crashed: that is no result
                    case "started":
                        deadlines[pipe] = time.monotonic() + seconds
                    case "finished":
                        del deadlines[pipe]
                    case found:
                        yield found
    finally:
        for process in solvers.values():
            process.kill()
            process.join()


def _solve(network: Network, period: int, seconds: float, results: Connection) -> None:
    model, highs = SlotModel(Problem(network), period), highspy.Highs()
    for option, setting in ("output_flag", False), ("threads", 1), ("time_limit", seconds):
        highs.setOptionValue(option, setting)
    matrix, columns = model.matrix, len(model.worth)
    highs.addRows(len(model.low), model.low, model.high, 0, [], [], [])
    entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    highs.addCols(columns, model.worth, np.zeros(columns), model.upper, *entries)
    integer = np.full(model.binaries, highspy.HighsVarType.kInteger)
    highs.changeColsIntegrality(model.binaries, np.arange(model.binaries), integer)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def found(solution: Any) -> None:
        results.send((time.monotonic() - started, model.plan_of(np.array(solution))))

    highs.cbMipImprovingSolution.subscribe(lambda event: found(event.data_out.mip_solution))
    results.send("started")
    started = time.monotonic()
    highs.run()
    if highs.getSolution().value_valid:  # presolve alone can solve it, and calls nobody
        found(highs.getSolution().col_value)
    results.send("finished")
