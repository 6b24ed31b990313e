"""Turn a planner's cells and paths into a whole plan."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import GATEWAY
from jrcasd.model.plan import Path, Plan, Route, Schedule, Summary
from jrcasd.model.policy import Objective
from jrcasd.planning.loops import without_loops
from jrcasd.planning.missed_guarantees import KEPT_PART, with_guarantees
from jrcasd.planning.problem import Problem
from jrcasd.planning.radios import Cells, assign_radios

__all__ = ["Cells", "assemble"]

_ROUNDING = 1e-14


def assemble(
    problem: Problem,
    cells: Cells,
    paths: Mapping[int, Iterable[Path]],
    upper_bound: float | None,
    before: Schedule | None = None,
) -> Plan:
    """`paths`, by demand, must fit the cells. Local demands need none: they are served here.

    Rates are cut to what was asked and to the fairness ratio. `before` is for `assign_radios`.
    """
    network, demands = problem.network, problem.network.demands
    listed = {demand: list(each) for demand, each in paths.items()}
    offered = demands.rate_mbps * problem.local
    offered[list(listed)] = [sum(path.rate_mbps for path in each) for each in listed.values()]
    granted = grant(problem, offered)
    routes = tuple(routes_of(problem, listed, granted, np.arange(len(demands))).values())
    summary = summary_of(problem, granted, upper_bound)
    plan = Plan(network.frame, assign_radios(network, cells, before), routes, summary)
    return with_guarantees(network, plan)


def routes_of(
    problem: Problem, paths: Mapping[int, Iterable[Path]], granted_mbps: Floats, among: Ints
) -> dict[int, Route]:
    """For these demands: their paths without loops, and cut to what is granted."""
    demands, routes = problem.network.demands, {}
    offers = dict(zip(paths, without_loops(paths.values()), strict=True))
    for demand, rate_mbps in zip(among.tolist(), granted_mbps[among].tolist(), strict=True):
        if not rate_mbps:
            routes[demand] = Route(0.0, (), _reason(problem, demand))
        elif problem.local[demand]:
            node = int(max(demands.source[demand], demands.target[demand]))
            routes[demand] = _route([Path((node,), rate_mbps)])
        else:
            routes[demand] = _cut(_route(offers[demand]), rate_mbps)
            if reason := problem.claims.reasons.get(demand):
                routes[demand] = replace(routes[demand], limited_reason=reason)
    return routes


def summary_of(problem: Problem, granted_mbps: Floats, upper_bound: float | None) -> Summary:
    claims, routable = problem.claims, problem.routable
    shares = granted_mbps[routable] / claims.mbps[routable]
    return Summary(
        throughput_mbps=float(granted_mbps.sum()),
        min_share=min_share(problem, granted_mbps),
        value=value_of(problem, granted_mbps),
        upper_bound=upper_bound and min(upper_bound, claims.top_share),
        claimed_share=float(shares.min(initial=1.0)) if claims.reasons else None,
        algorithm=problem.network.policy.algorithm,
    )


def with_bound_of(other: Plan, plan: Plan) -> Plan:
    """`plan` with the tighter of the two bounds. Both are for one scenario."""
    bounds = plan.summary.upper_bound, other.summary.upper_bound
    bound = min((each for each in bounds if each is not None), default=None)
    return replace(plan, summary=replace(plan.summary, upper_bound=bound))


def grant(problem: Problem, offered_mbps: Floats, kept_mbps: float = 0.0) -> Floats:
    """The rates that remain under what was asked and the fairness ratio.

    `kept_mbps` is a guarantee that is already kept, so a rate that would cap it goes.
    """
    granted = np.minimum(offered_mbps, problem.network.demands.rate_mbps)
    ratio = problem.network.policy.fairness_ratio
    if ratio and granted.any():
        granted = granted * (granted >= ratio * kept_mbps * KEPT_PART**0.5)
        granted = granted * (granted >= ratio * _top_guarantee(problem, granted) * KEPT_PART**0.5)
        granted = np.minimum(granted, granted[granted > 0].min() / ratio)
    return np.asarray(granted)


def _top_guarantee(problem: Problem, offered_mbps: Floats) -> float:
    """The largest that the fairness ratio allows, by priority. A rate that would cap it must go."""
    demands, ratio = problem.network.demands, problem.network.policy.fairness_ratio
    owed, top_mbps, least_mbps = demands.guaranteed_mbps, 0.0, np.inf
    met = np.flatnonzero((owed > 0) & (offered_mbps >= owed * KEPT_PART))
    for demand in met[np.lexsort((owed[met], -1.0 * demands.priority[met]))].tolist():
        top, least = max(top_mbps, owed[demand]), min(least_mbps, offered_mbps[demand])
        if least >= ratio * top * KEPT_PART**0.5:
            top_mbps, least_mbps = top, least
    return top_mbps


def min_share(problem: Problem, rates_mbps: Floats) -> float:
    shares = rates_mbps[problem.routable] / problem.network.demands.rate_mbps[problem.routable]
    return float(shares.min()) if len(shares) else 0.0


def value_of(problem: Problem, rates_mbps: Floats) -> float:
    """What these rates, one for each demand, are worth in the objective's own measure."""
    if problem.network.policy.objective is Objective.FAIR:
        return min_share(problem, rates_mbps)
    return float(problem.network.demands.weight @ rates_mbps)


def _route(paths: list[Path]) -> Route:
    return Route(sum(path.rate_mbps for path in paths), tuple(paths))


def _cut(route: Route, rate_mbps: float) -> Route:
    """A route that is over only by rounding stays as it is, so that its nodes hear nothing."""
    scale = rate_mbps / route.rate_mbps
    if scale > 1 - _ROUNDING:
        return route
    return _route([Path(nodes, mbps * scale) for nodes, mbps in route.paths])


def _reason(problem: Problem, demand: int) -> str:
    demands, policy = problem.network.demands, problem.network.policy
    if demands.rate_mbps[demand] == 0:
        return ""
    if not problem.routable[demand]:
        if GATEWAY in (demands.source[demand], demands.target[demand]):
            return "no gateway in reach over usable links"
        return "no path of usable links"
    if policy.objective is Objective.FAIR or policy.fairness_ratio:
        return "no room in the frame"
    return "no room in the frame: its airtime carries more for other demands"
