"""The door to every planner. Importing it loads no kernels."""

import importlib
import time
from dataclasses import replace

from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Algorithm
from jrcasd.planning.classic.fit import check_supported
from jrcasd.planning.delay import with_delays
from jrcasd.planning.missed_guarantees import with_guarantees
from jrcasd.planning.optimize.reduction.tiling import tiling_of
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

_MOST_CLASSIC_CELLS = 1 << 17  # in a frame: they place one at a time, at a cost that grows with it
# Each has `plan(problem, options) -> Plan`.
_MODULES = {
    Algorithm.OPTIMIZE: "optimize.planner",
    Algorithm.NAIVE: "classic.naive",
    Algorithm.PAIRWISE_LP: "classic.paper",
    Algorithm.LENGTH_CLASSES: "classic.paper",
    Algorithm.WEIGHTS: "classic.paper",
}


def plan(network: Network, options: Options) -> Plan:
    """A plan by the policy's algorithm, not yet verified."""
    check_supported(network)
    module = "contention.planner" if network.is_contended else _MODULES[network.policy.algorithm]
    planner = importlib.import_module(f"jrcasd.planning.{module}")
    started = time.monotonic()
    problem, cells = Problem(network), network.frame.slots * len(network.channel_ids)
    is_classic = network.policy.algorithm is not Algorithm.OPTIMIZE
    if is_classic and cells > _MOST_CLASSIC_CELLS and (tiling := tiling_of(problem)):
        found = planner.plan(Problem(tiling.short), options.telling(tiling.tiled))
        return finished(network, tiling.tiled(found), started)
    return finished(network, planner.plan(problem, options), started)


def finished(network: Network, plan: Plan, started: float) -> Plan:
    """The plan with its delays, missed guarantees and solve time filled in."""
    if not network.is_contended:
        plan = with_guarantees(network, with_delays(network, plan))
    return timed(plan, started)


def timed(plan: Plan, started: float) -> Plan:
    return replace(plan, summary=replace(plan.summary, solve_seconds=time.monotonic() - started))
