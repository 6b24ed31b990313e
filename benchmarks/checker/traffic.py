"""A plan's routes: whether the grants carry them, and whether the summary tells the truth."""

import math
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from benchmarks.checker.mesh import SLACK, Json, Link, Mesh

_NOTHING = 1e-9


def traffic_faults(mesh: Mesh, plan: Json) -> Iterator[str]:
    routes = plan.get("routes", [])
    if sorted(route["demand"] for route in routes) != sorted(mesh.demands):
        yield "there is not one route for each demand"
        return
    room_mbps: dict[tuple[str, str], float] = defaultdict(float)
    for link in mesh.links.keys() - mesh.radio_links:
        room_mbps[link[:2]] += mesh.capacity_mbps(link)
    cell_part = (1 - mesh.guard_microseconds / mesh.slot_microseconds) / mesh.slots
    for grant in plan.get("grants", []):
        link = Link.of(grant)
        room_mbps[link[:2]] += mesh.capacity_mbps(link) * len(grant.get("slots", [])) * cell_part
    load_mbps: dict[tuple[str, str], float] = defaultdict(float)
    for route in routes:
        yield from (f"demand {route['demand']} {fault}" for fault in _route_faults(mesh, route))
        for path in route.get("paths", []):
            for hop in pairwise(path["nodes"]):
                load_mbps[hop] += path.get("rateMbps", 0)
    for hop, load in load_mbps.items():
        if _exceeds(load, room_mbps[hop]):
            yield f"{'->'.join(hop)} is overloaded: {load:g} of {room_mbps[hop]:g} Mb/s"
    rates = {route["demand"]: route.get("rateMbps", 0) for route in routes}
    served = [rate for rate in rates.values() if rate] or [0]
    if _exceeds(mesh.policy.get("fairnessRatio", 0) * max(served), min(served)):
        yield "the rates break the fairness ratio"
    yield from _summary_faults(mesh, plan.get("summary", {}), rates)


def _route_faults(mesh: Mesh, route: Json) -> Iterator[str]:
    demand, paths = mesh.demands[route["demand"]], route.get("paths", [])
    rates = [path.get("rateMbps", 0) for path in paths]
    if not all(rate >= 0 for rate in rates) or _differ(sum(rates), route.get("rateMbps", 0)):
        yield "has a rate that is not the sum of its paths"
    if _exceeds(sum(rates), demand.get("rateMbps", 0)):
        yield "gets more than it asks for"
    if (mesh.policy.get("singlePath") or demand.get("singlePath")) and len(paths) > 1:
        yield "has more than one path"
    order: TopologicalSorter[str] = TopologicalSorter()
    for nodes in (path["nodes"] for path in paths):
        if not (
            nodes[0] in mesh.ends(demand["source"]) and nodes[-1] in mesh.ends(demand["target"])
        ):
            yield "has a path between other ends"
        for hop in pairwise(nodes):
            order.add(*hop)
    try:
        order.prepare()
    except CycleError:
        yield "goes round a cycle"


def _summary_faults(mesh: Mesh, summary: Json, rates: dict[str, float]) -> Iterator[str]:
    shares = (rates[name] / mesh.demands[name]["rateMbps"] for name in mesh.routable())
    true = {"throughputMbps": sum(rates.values()), "minShare": min(shares, default=0)}
    true["value"] = {
        "OBJECTIVE_THROUGHPUT": true["throughputMbps"],
        "OBJECTIVE_WEIGHTED": sum(mesh.demands[d].get("weight", 1) * rates[d] for d in rates),
    }.get(mesh.policy.get("objective", ""), true["minShare"])
    for field, value in true.items():
        if _differ(summary.get(field, 0), value):
            yield f"the summary's {field} is {summary.get(field, 0):g}, not {value:g}"
    if _exceeds(true["value"], summary.get("upperBound", math.inf)):
        yield "the upper bound is below the plan's own value"


def _exceeds(value: float, limit: float) -> bool:
    return not value <= limit * (1 + SLACK) + _NOTHING


def _differ(one: float, other: float) -> bool:
    return _exceeds(one, other) or _exceeds(other, one)
