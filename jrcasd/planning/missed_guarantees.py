"""Which guarantees a plan misses, and why. All that makes routes states them through here."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Route, Schedule
from jrcasd.planning.delay.measure import delayed
from jrcasd.planning.problem import Problem

KEPT_PART = 1 - 5e-7  # of a guaranteed rate: the verifier allows twice this for rounding
_WIRE = 1e-9  # in hops, since a sparse matrix has no entries of 0


def with_guarantees(network: Network, plan: Plan) -> Plan:
    """Each route says whether it misses its guarantee."""
    if not (news := restated(network, plan)):
        return plan
    return replace(plan, routes=tuple(news.get(at, each) for at, each in enumerate(plan.routes)))


def restated(network: Network, plan: Plan) -> dict[int, Route]:
    """The routes that must say something else of their guarantees."""
    demands, routes = network.demands, plan.routes
    said = [at for at, route in enumerate(routes) if route.guarantee_missed]
    new = {at: routes[at] for at in (*said, *np.flatnonzero(demands.has_guarantee).tolist())}
    if limited := np.flatnonzero(np.isfinite(demands.max_delay_ms)).tolist():
        timed = delayed(network, _on_air(network, plan.schedule), [routes[at] for at in limited])
        new |= zip(limited, timed, strict=True)
    shortfalls = {at: _shortfall(network, at, route) for at, route in new.items()}
    missed = [at for at, what in shortfalls.items() if what]
    causes = _causes(Problem(network), missed) if missed else {}
    for at, what in shortfalls.items():
        if (reason := what and f"{what}: {causes[at]}") != new[at].guarantee_missed:
            new[at] = replace(new[at], guarantee_missed=reason)
    return {at: route for at, route in new.items() if route != routes[at]}


def missed_priorities(network: Network, plan: Plan) -> list[int]:
    """The highest first, so of two plans the one with the smaller list keeps more."""
    missed = [at for at, route in enumerate(plan.routes) if route.guarantee_missed]
    return sorted(network.demands.priority[missed].tolist(), reverse=True)


def gives_one_up(network: Network, old: Plan, new: Plan) -> bool:
    """Whether `new` misses one that `old` keeps, other than for one of a higher priority."""
    had, has = (np.array([bool(r.guarantee_missed) for r in p.routes], bool) for p in (old, new))
    gained, lost = (network.demands.priority[each] for each in (had & ~has, has & ~had))
    return bool(len(lost)) and not outranks(gained, lost)


def outranks(gained: Ints, lost: Ints) -> bool:
    """Whether to keep guarantees of some priorities is worth missing those of others."""
    return bool(len(gained) and (lost < gained.max()).all())


def has_wire(network: Network, links: Ints) -> Bools:
    """Whether a wire joins each one's two ends. Traffic with a delay limit takes that."""
    each, nodes = network.links, len(network.nodes)
    wires = np.flatnonzero(each.wired & (each.capacity_mbps > 0))
    hops = [each.source[at].astype(np.int64) * nodes + each.target[at] for at in (links, wires)]
    return np.isin(hops[0], hops[1])


def _on_air(network: Network, cells: Schedule) -> Schedule:
    return cells.only(~has_wire(network, cells.link))


def _shortfall(network: Network, demand: int, route: Route) -> str:
    mbps, limit_ms = network.demands.guaranteed_mbps[demand], network.demands.max_delay_ms[demand]
    if route.rate_mbps < mbps * KEPT_PART:
        return f"it gets {route.rate_mbps:.6g} of the {mbps:.6g} Mb/s guaranteed"
    if route.worst_delay_ms * KEPT_PART > limit_ms:
        return f"it can take {route.worst_delay_ms:g} ms, over its limit of {limit_ms:g}"
    return ""


def _causes(problem: Problem, missed: list[int]) -> Mapping[int, str]:
    network, causes = problem.network, {}
    limit_ms, single_path = network.demands.max_delay_ms, network.single_path
    limited = [at for at in missed if np.isfinite(limit_ms[at]) and problem.routable[at]]
    least_ms = _least_delays_ms(problem, limited) if limited else {}
    for demand in missed:
        if not problem.routable[demand]:
            causes[demand] = "no path of usable links"
        elif least_ms.get(demand, 0.0) * KEPT_PART > limit_ms[demand]:
            least, limit = least_ms[demand], limit_ms[demand]
            causes[demand] = f"no path is within {limit:g} ms, as the shortest takes {least:g} ms"
        else:
            causes[demand] = (
                "no room was found"
                + " on one path" * bool(single_path[demand])
                + f" within {limit_ms[demand]:g} ms" * (demand in least_ms)
                + " under the fairness ratio" * bool(network.policy.fairness_ratio)
            )
    return causes


def _least_delays_ms(problem: Problem, among: list[int]) -> dict[int, float]:
    """A slot for each radio hop, and the one that a packet just misses."""
    network, usable = problem.network, np.flatnonzero(problem.usable)
    links, nodes, least_ms = network.links, len(network.nodes), {}
    keys = links.source[usable].astype(np.int64) * nodes + links.target[usable]
    hops, first = np.unique(keys, return_index=True)
    length = np.where(has_wire(network, usable[first]), _WIRE, 1.0)
    graph = sp.csr_array((length, np.divmod(hops, nodes)), shape=(nodes, nodes))
    for demand in among:
        sources = problem.ends(network.demands.source[demand])
        distance = dijkstra(graph, indices=sources, min_only=True)
        count = round(distance[problem.ends(network.demands.target[demand])].min())
        least_ms[demand] = (count + bool(count)) * network.frame.slot_microseconds / 1000
    return least_ms
