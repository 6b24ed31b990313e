"""Ways around one hop of a route, and a cell on each of their arcs.

A detour is a shortest path on which an arc that holds a cell is cheap, so backups share cells with
each other and with traffic, as in shared mesh restoration. An arc that gets no cell becomes dearer
and may next slow donors down further, so the search settles on what costs the least rate. That
pricing is our own. Cost: a local shortest-path search for each try.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints, marked
from jrcasd.model.network import GATEWAY
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.core.problem_data import Graph, ProblemData
from jrcasd.planning.core.shortest_paths import EVERYWHERE, ArcCosts, Tree, flat_costs, search
from jrcasd.planning.optimize.repair.augmentation import Augmentation, divert, reserve
from jrcasd.planning.route_graph import Hop, RouteGraph

# What donors keep at each level, of the smallest share or of their own rate. At the first, all.
_FAIR_FLOORS = (np.inf, 1.0, 0.98, 0.96, 0.93, 0.9, 0.8, 0.5, 0.0)
_OTHER_FLOORS = (np.inf, 0.8, 0.5, 0.0)
# In missing cells:
_HOP = 0.25  # on an arc with one cell; less with more
_DEARER = 2.0  # with each level
_SAME_RELAY = 1.0  # for a detour that is of no use once the next hop's node is lost
_FREE_TRIES = 6
_EFFORT = 2e6  # of one try


class Flow(NamedTuple):
    """One of a demand's paths in the pool."""

    path: int
    nodes: list[int]
    arcs: list[int]


class Detours:
    def __init__(self, data: ProblemData, work: Augmentation, minimal_mbps: Floats) -> None:
        self._data, self._work, self._minimal_mbps = data, work, minimal_mbps
        self._graph, self._held = data.graph, work.link_loads.costs.held
        rates = work.link_loads.rate_mbps
        if data.fair:
            shares = rates[rates > 0] / data.claimed_mbps[rates > 0]
            self._whole_mbps = shares.min(initial=1.0) * data.claimed_mbps
        else:
            self._whole_mbps = rates.copy()
        self._floors = _FAIR_FLOORS if data.fair else _OTHER_FLOORS
        self._level = np.zeros(data.arcs, np.int64)  # the first at which it has not failed
        self._missing = np.where(np.isfinite(work.toll), data.footprint + _HOP, np.inf)
        self._known_costs: dict[bool, Floats] = {}  # until a cell moves
        self.is_short_of_room = False

    def back_up(self, route: RouteGraph, hop: Hop, may_slow: bool) -> bool:
        """Gives the hop's sender a backup. Unless it `may_slow` donors, with idle cells only."""
        tries, (costs, ends) = 0, self._around(route, hop)
        while may_slow or (tries := tries + 1) <= _FREE_TRIES:
            arcs = self._cheapest(costs + self._costs(may_slow), hop[0], ends)
            if arcs is None:
                break
            if self._reserve(arcs):
                route.add([hop[0], *self._graph.head[arcs].tolist()])
                return True
        return False

    def can_back_up(self, route: RouteGraph, hop: Hop) -> bool:
        costs, ends = self._around(route, hop)
        return self._cheapest(costs + self._costs(True), hop[0], ends) is not None

    def split(self, demand: int, route: RouteGraph, hop: Hop, flows: list[Flow]) -> bool:
        """Moves a part of the demand onto a path that leaves the others before the hop.

        All its paths have the hop, and `route` has no backups.
        """
        while (bypass := self._bypass(demand, route, hop)) is not None:
            if self._reserve(bypass):
                return self._divert(bypass, flows)
        return False

    def _around(self, route: RouteGraph, hop: Hop) -> tuple[Floats, Collection[int]]:
        """What each arc costs on top, and where a detour may end."""
        (node, lost), graph, toll = hop, self._graph, np.zeros(self._data.nodes)
        if lost not in route.targets:
            toll[list(route.upstream(lost))] = _SAME_RELAY
        toll[list(before := route.upstream(node))] = np.inf
        costs = toll[graph.head]
        costs[self._arcs_of(hop)] = np.inf
        return costs, {*route.hops, *route.backup, *route.targets} - before

    def _bypass(self, demand: int, route: RouteGraph, hop: Hop) -> Ints | None:
        """From before the hop, or from another source, to after it, or to another target."""
        graph, tree, before = self._graph, self._work.link_loads.tree, route.upstream(hop[0])
        is_before = marked(list(before), self._data.nodes)
        is_after = marked([*route.hops, *route.targets], self._data.nodes) & ~is_before
        costs = np.where(is_before[graph.head] | is_after[graph.tail], np.inf, self._costs(True))
        costs[self._arcs_of(hop)] = np.inf
        starts = is_before | (graph.gateway & ~is_after & (graph.source[demand] == GATEWAY))
        _search(graph._replace(gateway=starts), flat_costs(costs), tree, GATEWAY, EVERYWHERE)
        reached = np.flatnonzero(is_after & (tree.seen == tree.searches[0]))
        return self._traced(int(reached[tree.cost[reached].argmin()])) if len(reached) else None

    def _divert(self, bypass: Ints, flows: list[Flow]) -> bool:
        """Half of a path if idle cells allow, since only this part outlasts the hop's loss."""
        work, mbps = self._work, self._work.link_loads.pool.mbps
        first, last = self._graph.tail[bypass[0]], self._graph.head[bypass[-1]]
        flows = sorted(flows, key=lambda flow: -mbps[flow.path])
        old = min(flows, key=lambda flow: (first not in flow.nodes, last not in flow.nodes))
        onward = next((flow for flow in (old, *flows) if last in flow.nodes), None)
        start = old.arcs[: old.nodes.index(first)] if first in old.nodes else []
        end = onward.arcs[onward.nodes.index(last) :] if onward else []
        arcs, half = np.array([*start, *bypass, *end], np.int32), float(mbps[old.path]) / 2
        thin = min(half, float(self._data.cell_mbps[arcs].min()))
        idle = [(0, part) for part in (half, half / 2, half / 4) if part > thin]
        levels = range(len(self._floors))
        for level, amount in *idle, *((at, thin / part) for at in levels for part in (1, 4)):
            self._allow(level)
            if divert(work, old.path, arcs, amount):
                self._known_costs.clear()
                return True
        self.is_short_of_room = True
        return False

    def _costs(self, may_slow: bool) -> Floats:
        if may_slow not in self._known_costs:
            missing = self._missing if may_slow else np.where(self._level, np.inf, self._missing)
            held = _HOP / 2 + _HOP / 2 / np.maximum(self._held, 1)
            self._known_costs[may_slow] = np.where(self._held, held, missing)
        return self._known_costs[may_slow]

    def _reserve(self, arcs: Ints) -> bool:
        levels = self._level[arcs[self._held[arcs] == 0]]
        level = int(levels.max(initial=0))
        if len(levels):
            self._allow(level)
            self._known_costs.clear()
        blocked = reserve(self._work, arcs)
        if blocked >= 0:
            self._missing[blocked] *= _DEARER ** (level + 1 - self._level[blocked])
            self._level[blocked] = level + 1
            if level + 1 == len(self._floors):
                self._missing[blocked], self.is_short_of_room = np.inf, True
        return blocked < 0

    def _allow(self, level: int) -> None:
        work, data = self._work, self._data
        if level:
            by_ratio = data.ratio * work.link_loads.rate_mbps.max()
            kept = self._floors[level] * np.maximum(self._whole_mbps, by_ratio)
            np.maximum(kept, self._minimal_mbps, out=work.floor_mbps)
        else:
            work.floor_mbps[:] = np.inf
        work.effort[0] = _EFFORT

    def _cheapest(self, costs: Floats, start: int, ends: Iterable[int]) -> Ints | None:
        graph = self._graph._replace(gateway=marked(list(ends), self._data.nodes))
        end = _search(graph, flat_costs(costs), self._work.link_loads.tree, start, GATEWAY)
        return self._traced(end) if end >= 0 else None

    def _traced(self, node: int) -> Ints:
        via, arcs = self._work.link_loads.tree.via, []
        while via[node] >= 0:
            arcs.append(via[node])
            node = self._graph.tail[via[node]]
        return np.array(arcs[::-1], np.int64)

    def _arcs_of(self, hop: Hop) -> Ints:
        graph = self._graph
        leaving = graph.arcs[graph.start[hop[0]] : graph.start[hop[0] + 1]]
        return np.asarray(leaving[graph.head[leaving] == hop[1]])


@kernel
def _search(graph: Graph, costs: ArcCosts, tree: Tree, origin: int, goal: int) -> int:
    """As either end, GATEWAY stands for the nodes that the caller has marked as gateways."""
    return search(graph, costs, tree, origin, goal, False, 0.0, np.inf)
