"""Whether the routes serve the demands and fit the granted capacity."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.model.network import GATEWAY, GATEWAY_ID, Network
from jrcasd.model.plan import Plan, Route, Schedule
from jrcasd.verify.faults import Fault, FaultKind
from jrcasd.verify.keys import distinct, locate, pair_keys, repeated

RELATIVE_SLACK = 1e-6
ABSOLUTE_SLACK = 1e-9


def above(value: Floats | float, limit: Floats | float) -> Bools:
    """Beyond what rounding explains. True for NaN on either side."""
    with np.errstate(invalid="ignore", over="ignore"):
        ceiling = limit + RELATIVE_SLACK * np.abs(limit) + ABSOLUTE_SLACK
    return np.logical_not(value <= ceiling)


class HopLoads(NamedTuple):
    """One entry for each hop of each path, and one with no rate for each backup."""

    source: Ints
    target: Ints
    demand: Ints
    rate_mbps: Floats

    def only(self, kept: Bools) -> "HopLoads":
        return HopLoads(
            self.source[kept], self.target[kept], self.demand[kept], self.rate_mbps[kept]
        )

    def joined(self, other: "HopLoads") -> "HopLoads":
        return HopLoads._make(map(np.concatenate, zip(self, other, strict=True)))


class FlatPaths:
    """The paths of one route for each demand, laid end to end."""

    def __init__(self, routes: Sequence[Route]) -> None:
        self.routes, paths = routes, [path for route in routes for path in route.paths]
        self.per_demand = np.array([len(route.paths) for route in routes], np.int64)
        self.demand = np.repeat(np.arange(len(routes)), self.per_demand)
        self.rate_mbps = np.array([path.rate_mbps for path in paths], float)
        self.length = np.array([len(path.nodes) for path in paths], np.int64)
        self.node = np.fromiter(chain.from_iterable(path.nodes for path in paths), np.int64)
        self.path = np.repeat(np.arange(len(paths)), self.length)
        self.hops = np.flatnonzero(self.path[1:] == self.path[:-1])  # where in `node` each starts
        rows = [(*backup, at) for at, route in enumerate(routes) for backup in route.backups]
        node, hop, demand = np.array(rows, np.int64).reshape(-1, 3).T
        self.backups = HopLoads(node, hop, demand, np.zeros(len(rows)))

    def hop_loads(self) -> HopLoads:
        source, target, path = self.node[self.hops], self.node[self.hops + 1], self.path[self.hops]
        loads = HopLoads(source, target, self.demand[path], self.rate_mbps[path])
        return loads.joined(self.backups) if len(self.backups.demand) else loads

    def broken(self, network: Network) -> Ints:
        """The demands that have a path with no nodes, or name a node that does not exist."""
        node = np.r_[self.node, self.backups.source, self.backups.target]
        demand = np.r_[self.demand[self.path], self.backups.demand, self.backups.demand]
        is_unknown = (node < 0) | (node >= len(network.nodes))
        return np.concatenate([self.demand[self.length == 0], demand[is_unknown]])


def faults(network: Network, plan: Plan) -> Iterator[Fault]:
    if len(plan.routes) != len(network.demands):
        message = f"there are {len(plan.routes)} routes for {len(network.demands)} demands"
        yield Fault(FaultKind.PATH, message)
        return
    yield from path_faults(network, paths := FlatPaths(plan.routes))
    if not len(paths.broken(network)):
        yield from overloads(network, plan.schedule, paths.hop_loads())


def path_faults(network: Network, paths: FlatPaths) -> Iterator[Fault]:
    """What can be wrong with a route by itself."""
    for demand in (broken := paths.broken(network)):
        yield _fault(network, FaultKind.PATH, demand, "has a path with no nodes or unknown ones")
    if not len(broken):
        yield from _wrong_rates(network, paths)
        yield from _wrong_paths(network, paths)
        yield from _wrong_backups(network, paths)
        yield from _loops(network, paths.hop_loads())


def _fault(network: Network, kind: FaultKind, demand: int, what: str) -> Fault:
    return Fault(kind, f"demand {network.demands.ids[demand]} {what}")


def _wrong_rates(network: Network, paths: FlatPaths) -> Iterator[Fault]:
    asked = network.demands.rate_mbps
    granted = np.array([route.rate_mbps for route in paths.routes], float)
    carried = np.bincount(paths.demand, paths.rate_mbps, len(granted)).astype(float)
    for demand in np.flatnonzero(above(granted, asked)).tolist():
        what = f"is granted {granted[demand]:.7g} Mb/s, but asks for {asked[demand]:.7g}"
        yield _fault(network, FaultKind.RATE, demand, what)
    for demand in np.flatnonzero(above(granted, carried) | above(carried, granted)).tolist():
        what = f"is granted {granted[demand]:.7g} Mb/s, but its paths carry {carried[demand]:.7g}"
        yield _fault(network, FaultKind.RATE, demand, what)
    for demand in np.flatnonzero((asked > 0) & (granted == 0)).tolist():
        if not paths.routes[demand].unserved_reason:
            yield _fault(network, FaultKind.RATE, demand, "is unserved, with no reason given")
    for path in np.flatnonzero(~(paths.rate_mbps > 0)):
        what = f"has a path with a rate of {paths.rate_mbps[path]:g} Mb/s"
        yield _fault(network, FaultKind.RATE, paths.demand[path], what)


def _wrong_paths(network: Network, paths: FlatPaths) -> Iterator[Fault]:
    ids, demands, past = network.nodes.ids, network.demands, np.cumsum(paths.length)
    for verb, node, wanted in (
        ("starts", paths.node[past - paths.length], demands.source[paths.demand]),
        ("ends", paths.node[past - 1], demands.target[paths.demand]),
    ):
        right = np.where(wanted == GATEWAY, network.nodes.gateway[node], node == wanted)
        for path in np.flatnonzero(~right):
            name = GATEWAY_ID if wanted[path] == GATEWAY else ids[wanted[path]]
            what = f"has a path that {verb} at {ids[node[path]]} instead of {name}"
            yield _fault(network, FaultKind.PATH, paths.demand[path], what)
    for demand in np.flatnonzero(network.single_path & (paths.per_demand > 1)).tolist():
        rule = "the policy allows" if network.policy.single_path else "it asks for"
        what = f"has {paths.per_demand[demand]} paths, but {rule} one"
        yield _fault(network, FaultKind.PATH, demand, what)


def _wrong_backups(network: Network, paths: FlatPaths) -> Iterator[Fault]:
    """With no loop and no dead end, every backup leads to the target."""
    if not len(paths.backups.demand):
        return
    (node, hop, demand, _), ids, hops = paths.backups, network.nodes.ids, paths.hop_loads()
    here, there = (pair_keys(demand, end, len(ids)) for end in (node, hop))
    target = network.demands.target[demand]
    ends_here, ends_there = (
        np.where(target == GATEWAY, network.nodes.gateway[end], end == target)
        for end in (node, hop)
    )
    goes_on = np.isin(there, pair_keys(hops.demand, hops.source, len(ids)))
    for is_wrong, what in (
        (np.isin(here, repeated(here)), "is not that node's only one"),
        (ends_here, "leads away from the target"),
        (node == hop, "leads nowhere"),
        (~(ends_there | goes_on), "ends where the demand has no next hop"),
    ):
        for at in np.flatnonzero(is_wrong):
            backup = f"has a backup {ids[node[at]]}->{ids[hop[at]]} that {what}"
            yield _fault(network, FaultKind.BACKUP, demand[at], backup)


def _loops(network: Network, hops: HopLoads) -> Iterator[Fault]:
    """Each demand has its own copy of the nodes that it visits; a loop is a strong component.

    Backups count as if all were in use at once, so no set of failures can close a loop.
    """
    if not len(hops.demand):
        return
    nodes = len(network.nodes)
    visit = pair_keys(np.tile(hops.demand, 2), np.r_[hops.source, hops.target], nodes)
    visits, vertex = np.unique(visit, return_inverse=True)
    edges = tuple(vertex.reshape(2, -1))
    graph = csr_array((np.ones(len(hops.demand)), edges), shape=(len(visits), len(visits)))
    _, component = connected_components(graph, connection="strong")
    for loop in repeated(component):
        demand, node = np.divmod(visits[component == loop], nodes)
        names = ", ".join(network.nodes.ids[member] for member in node[:8])
        yield _fault(network, FaultKind.LOOP, demand[0], f"can go round in a loop through {names}")


def overloads(network: Network, schedule: Schedule, loads: HopLoads) -> Iterator[Fault]:
    links, ids = network.links, network.nodes.ids
    steps = pair_keys(loads.source, loads.target, len(ids))
    hops: Ints = distinct(steps)
    load = np.bincount(locate(hops, steps), loads.rate_mbps, len(hops))
    near = np.flatnonzero(marked(loads.source, len(ids))[links.source])
    airtime = schedule.link_airtime(network.frame, len(links))[near]
    offered = links.capacity_mbps[near] * np.where(links.wired[near], 1.0, airtime)
    hop = locate(hops, pair_keys(links.source[near], links.target[near], len(ids)))
    room = np.bincount(hop[hop >= 0], offered[hop >= 0], len(hops))
    for full in np.flatnonzero((room == 0) | above(load.astype(float), room.astype(float))):
        source, target = divmod(int(hops[full]), len(ids))
        has = f"has room for {room[full]:.7g}" if full in hop else "is not a link"
        does = f"carries {load[full]:.7g} Mb/s" if load[full] else "is a backup"
        message = f"{ids[source]}->{ids[target]} {does}, but {has}"
        yield Fault(FaultKind.OVERLOAD, message)
