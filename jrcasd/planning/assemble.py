"""Turn a planner's cells and paths into a whole plan."""

from collections.abc import Iterable, Mapping

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.model.network import GATEWAY
from jrcasd.model.plan import Path, Plan, Route, Schedule, Summary
from jrcasd.model.policy import Objective
from jrcasd.planning.loops import without_loops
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
    kept: Mapping[int, Route] | None = None,
) -> Plan:
    """`paths`, by demand, must fit the cells. Local demands need none: they are served here.

    Rates are cut to what was asked and to the fairness ratio. `before` is for `assign_radios`.
    `kept` has routes of an earlier plan, in place of their demands' paths.
    """
    network, demands = problem.network, problem.network.demands
    offers = dict(kept or {})
    for demand, each in zip(paths, without_loops(paths.values()), strict=True):
        offers[demand] = _route(each)
    for demand in np.flatnonzero(problem.local).tolist():
        node = int(max(demands.source[demand], demands.target[demand]))
        offers[demand] = _route([Path((node,), float(demands.rate_mbps[demand]))])
    offered = np.zeros(len(demands))
    offered[list(offers)] = [route.rate_mbps for route in offers.values()]
    granted = grant(problem, offered)
    routes = tuple(
        _cut(offers[demand], rate_mbps) if rate_mbps else Route(0.0, (), _reason(problem, demand))
        for demand, rate_mbps in enumerate(granted.tolist())
    )
    summary = Summary(
        throughput_mbps=float(granted.sum()),
        min_share=min_share(problem, granted),
        value=value_of(problem, granted),
        upper_bound=upper_bound,
        algorithm=network.policy.algorithm,
    )
    return Plan(network.frame, assign_radios(network, cells, before), routes, summary)


def grant(problem: Problem, offered_mbps: Floats) -> Floats:
    """The rates that remain under what was asked and the fairness ratio."""
    granted = np.minimum(offered_mbps, problem.network.demands.rate_mbps)
    ratio = problem.network.policy.fairness_ratio
    if ratio and granted.any():
        granted = np.minimum(granted, granted[granted > 0].min() / ratio)
    return np.asarray(granted)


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
