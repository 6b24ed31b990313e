"""One timed run of one algorithm. Only a plan that passes the verifier is counted.

The default planner's last plan must pass the independent checker too, off the clock.
"""

import multiprocessing
import os
import time
from dataclasses import replace

from google.protobuf.json_format import MessageToDict

from benchmarks import checker, scenarios
from benchmarks.record import Figures as Figures
from benchmarks.rig.usage import peak_mib
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.formats.codec.plan import plan_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.errors import InputError
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Algorithm
from jrcasd.planning import planners
from jrcasd.planning.classic.fit import check_supported
from jrcasd.planning.options import Options
from jrcasd.planning.warm_up import warm_up_search
from jrcasd.verify import require_valid

PAPER = (Algorithm.PAIRWISE_LP, Algorithm.WEIGHTS, Algorithm.LENGTH_CLASSES)
# A planner returns soon after its limit, and a plan that comes after the budget does not count.
LIMIT_OF_BUDGET = 0.95


def with_algorithm(network: Network, algorithm: Algorithm) -> Network:
    return replace(network, policy=replace(network.policy, algorithm=algorithm))


def optimize(scenario: Scenario, budget_seconds: float, rounds: int | None = None) -> Figures:
    """The default planner's first plan, and its last within the budget or else its first."""
    network = network_of(scenario)
    trace: list[tuple[float, float]] = []
    kept: list[tuple[float, Plan]] = []

    def found(plan: Plan) -> None:
        seconds = time.monotonic() - started
        if not kept or seconds <= budget_seconds:
            kept[1:] = [(seconds, plan)]
            if not trace or plan.summary.value != trace[-1][1]:
                trace.append((seconds, plan.summary.value))

    options = Options(LIMIT_OF_BUDGET * budget_seconds, rounds=rounds, on_plan=found)
    started = time.monotonic()
    found(planners.plan(network, options))
    returned_seconds = time.monotonic() - started
    (first_seconds, first), (seconds, last) = kept[0], kept[-1]
    figures = {
        "first_seconds": first_seconds + _seconds_to_verify(network, first),
        "first_value": first.summary.value,
        "seconds": seconds + _seconds_to_verify(network, last),
        "returned_seconds": returned_seconds,
        "value": last.summary.value,
        "throughput_mbps": last.summary.throughput_mbps,
        "bound": last.summary.upper_bound,
        "missed_guarantees": sum(bool(route.guarantee_missed) for route in last.routes),
        "trace": trace,
        "peak_mib": peak_mib(os.getpid()),
    }
    checker.require_valid(MessageToDict(scenario), MessageToDict(plan_message(network, last)))
    return figures


def naive(scenario: Scenario) -> Figures:
    """It runs to its end, and spends as little as it can on the bound."""
    return _baseline(network_of(scenario), Algorithm.NAIVE, Options(rounds=1))


def paper(scenario: Scenario, budget_seconds: float) -> Figures | None:
    """The best of the paper's algorithms that fit the network, even if it comes late."""
    network, results = network_of(scenario), []
    for algorithm in PAPER:
        try:
            check_supported(with_algorithm(network, algorithm))
        except InputError:
            continue
        results.append(_baseline(network, algorithm, Options(budget_seconds)))
    return max(results, key=lambda result: result["value"], default=None)


def optimize_apart(mesh: str, budget_seconds: float, rounds: int | None = None) -> Figures:
    """`optimize` in a new process, so that the peak of memory is this mesh's alone."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        # Loading and checking are not timed, but a process that died must not be awaited for ever.
        waiting = pool.apply_async(_optimize_named, (mesh, budget_seconds, rounds))
        return waiting.get(3 * budget_seconds + 600)


def _optimize_named(mesh: str, budget_seconds: float, rounds: int | None) -> Figures:
    warm_up_search()
    return optimize(scenarios.scenario(mesh), budget_seconds, rounds)


def _baseline(network: Network, algorithm: Algorithm, options: Options) -> Figures:
    plan = planners.plan(with_algorithm(network, algorithm), options)
    require_valid(network, plan)
    return {
        "algorithm": str(algorithm),
        "seconds": plan.summary.solve_seconds,
        "value": plan.summary.value,
        "throughput_mbps": plan.summary.throughput_mbps,
    }


def _seconds_to_verify(network: Network, plan: Plan) -> float:
    started = time.monotonic()
    require_valid(network, plan)
    return time.monotonic() - started
