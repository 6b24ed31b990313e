"""Runs a search on a stand-in, and gives its plans and its bound back for the problem itself."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Schedule
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.missed_guarantees import missed_priorities
from jrcasd.planning.optimize.anchors import Anchors
from jrcasd.planning.optimize.bounds.upper_bound import relaxed
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.reduction.candidates import candidate_links
from jrcasd.planning.optimize.reduction.tiling import tiling_of
from jrcasd.planning.optimize.relaxation.constraints import Pricing
from jrcasd.planning.optimize.solution import Solution
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

# From the cells in force and their plan, if there are any.
Searcher: TypeAlias = Callable[
    [Problem, Schedule | None, Plan | None, Options], tuple[Plan, Incumbent]
]

_ROUTINGS = 8  # that candidates come from
_BOUND_PART = 0.2  # of the time


def on_candidates(search: Searcher) -> Searcher:
    """A bound for the candidates alone proves nothing, so the whole mesh gets one of its own."""

    def run(
        problem: Problem, in_force: Schedule | None, start: Plan | None, options: Options
    ) -> tuple[Plan, Incumbent]:
        if not (problem.is_dense and len(problem.routed)):
            return search(problem, in_force, start, options)
        clock, links = Budget(options.time_limit_seconds), problem.network.links
        relaxation = relaxed(problem, Budget.of(options).part(_BOUND_PART))
        proven = blank(relaxation.data)
        proven.prove(relaxation.proof, relaxation.pricing)
        kept = candidate_links(problem, _ROUTINGS)
        if in_force:
            kept[in_force.link] = True
        fewer = replace(links, capacity_mbps=links.capacity_mbps * kept)

        def bounded(plan: Plan) -> Plan:
            return replace(plan, summary=replace(plan.summary, upper_bound=proven.stated_bound))

        options = replace(options, time_limit_seconds=max(clock.seconds_left(), 1e-3))
        stand_in = stand_in_for(problem, replace(problem.network, links=fewer))
        return bounded(search(stand_in, in_force, start, options.telling(bounded))[0]), proven

    return run


def on_short_frame(search: Searcher) -> Searcher:
    """Bounds hold for any frame. Only the supply of cells that prices refer to differs."""

    def run(
        problem: Problem, in_force: Schedule | None, start: Plan | None, options: Options
    ) -> tuple[Plan, Incumbent]:
        if not (tiling := tiling_of(problem)):
            return search(problem, in_force, start, options)

        def tiled(plan: Plan) -> Plan:
            plan = tiling.tiled(plan)
            if start and _standing(problem.network, start) <= _standing(problem.network, plan):
                bound = plan.summary.upper_bound
                return replace(start, summary=replace(start.summary, upper_bound=bound))
            return plan

        near = tiling.folded(in_force) if in_force else None
        plan, found = search(
            stand_in_for(problem, tiling.short), near, None, options.telling(tiled)
        )
        proven, scale = blank(ProblemData(problem)), problem.network.frame.slots / plan.frame.slots
        if found.pricing:
            rows, price = found.pricing
            pricing = Pricing(rows._replace(supply=rows.supply * scale), price)
            proven.prove(pricing.proof(proven.data), pricing)
        proven.prove(found.proof._replace(budget=found.proof.budget * scale))
        return tiled(plan), proven

    return run


def stand_in_for(problem: Problem, network: Network) -> Problem:
    stand_in = Problem(network)
    stand_in.claims = problem.claims
    return stand_in


def blank(data: ProblemData) -> Incumbent:
    nothing = Solution(data.distinct.allowed)
    return Incumbent(data, nothing, Anchors(data, nothing.held))


def _standing(network: Network, plan: Plan) -> tuple[list[int], float, float]:
    """The less, the better."""
    return missed_priorities(network, plan), -plan.summary.merit, -plan.summary.throughput_mbps
