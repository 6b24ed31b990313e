"""From tunings, a routing and rates to a plan."""

from dataclasses import replace

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Objective
from jrcasd.planning.assemble import routes_of, summary_of, value_of
from jrcasd.planning.contention.routing import LanePaths, with_airtime
from jrcasd.planning.contention.tunings import lanes_up
from jrcasd.planning.problem import Problem
from jrcasd.planning.reach import Reach


def plan_from(
    problem: Problem, tunings: Ints, routing: LanePaths, rates_mbps: Floats, bound: float | None
) -> Plan:
    """Every lane that is up has a grant, so that the plan names the idle radios' channels too."""
    network, (used, crossings) = problem.network, routing.crossings
    load_mbps = crossings @ (rates_mbps[routing.demand] * routing.part)
    needed = load_mbps / network.links.capacity_mbps[used.link]
    lanes = lanes_up(network, problem.usable, tunings)
    grants = with_airtime(lanes, replace(used, airtime=needed))
    everyone = np.arange(len(network.demands))
    routes = routes_of(problem, routing.paths(problem, rates_mbps), rates_mbps, everyone)
    is_up = marked(lanes.link, len(network.links)) | (problem.usable & network.links.wired)
    has_way = Reach(network, is_up).joins(network.demands.source, network.demands.target)
    for demand in np.flatnonzero(problem.routable & (rates_mbps == 0)).tolist():
        reason = "its airtime carries more for other demands"
        reason = reason if has_way[demand] else "no path whose radios share a channel"
        routes[demand] = replace(routes[demand], unserved_reason=reason)
    for demand in np.flatnonzero(misses_guarantee(network, rates_mbps)).tolist():
        reason = routes[demand].unserved_reason or "too little airtime is left for all of it"
        routes[demand] = replace(routes[demand], guarantee_missed=reason)
    summary = summary_of(problem, rates_mbps, bound)
    return Plan(network.frame, grants, tuple(routes.values()), summary)


def misses_guarantee(network: Network, rates_mbps: Floats) -> Bools:
    return rates_mbps < network.demands.guaranteed_mbps * (1 - 1e-9)


def standing(problem: Problem, rates_mbps: Floats) -> tuple[float, ...]:
    """Larger is better: guarantees by priority, then demands served if all must be, then merit."""
    demands, policy = problem.network.demands, problem.network.policy
    missed = demands.priority[misses_guarantee(problem.network, rates_mbps)]
    priorities = np.unique(demands.priority[demands.guaranteed_mbps > 0])[::-1]
    kept = [-float((missed == priority).sum()) for priority in priorities]
    served = rates_mbps > 0
    if policy.objective is not Objective.FAIR:
        return (
            *kept,
            float(served.sum() * bool(policy.fairness_ratio)),
            value_of(problem, rates_mbps),
        )
    shares = rates_mbps[served] / problem.claims.mbps[served]
    return *kept, float(served.sum()), float(shares.min(initial=1.0))
