"""Multicommodity flow in path form (Ford and Fulkerson, 1958): the paths in play, with flows.

Paths are generated as needed, at one shortest-path tree for each distinct root. `intern` adds no
path twice. A path keeps its number until the pool is refilled.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.model.network import GATEWAY
from jrcasd.planning.core.jit import inner, kernel, wide
from jrcasd.planning.core.problem_data import Graph, ProblemData
from jrcasd.planning.core.shortest_paths import (
    EVERYWHERE,
    ArcCosts,
    Tree,
    flat_costs,
    new_tree,
    prescribed_path,
    search,
    trace,
)


class Flows(NamedTuple):
    """Paths as values. Path p is arcs[start[p]:start[p + 1]]."""

    commodity: Ints
    start: Ints
    arcs: Ints
    mbps: Floats

    def only(self, paths: Ints | Bools) -> "Flows":
        first, length = self.start[:-1][paths], np.diff(self.start)[paths]
        start = np.r_[0, length.cumsum()]
        at = np.repeat(first - start[:-1], length) + np.arange(start[-1])
        return Flows(self.commodity[paths], start, self.arcs[at], self.mbps[paths])

    def joined(self, other: "Flows") -> "Flows":
        commodity, arcs = np.r_[self.commodity, other.commodity], np.r_[self.arcs, other.arcs]
        start = np.r_[self.start, self.start[-1] + other.start[1:]]
        return Flows(commodity, start, arcs, np.r_[self.mbps, other.mbps])

    def used(self) -> "Flows":
        return self.only(self.mbps > 0)

    def matrix(self, arcs: int) -> sp.csc_array:
        """Arcs by paths."""
        entries = (np.ones(len(self.arcs)), self.arcs, self.start)
        return sp.csc_array(entries, shape=(arcs, len(self.mbps)), copy=True)

    def loads(self, arcs: int) -> Floats:
        each = np.repeat(self.mbps, np.diff(self.start))
        return np.bincount(self.arcs, each, minlength=arcs).astype(float)

    def rates(self, commodities: int) -> Floats:
        return np.bincount(self.commodity, self.mbps, minlength=commodities).astype(float)

    def crossing(self, arcs: Bools) -> Bools:
        """For each path, whether it has one of these arcs."""
        at = np.flatnonzero(arcs[self.arcs])
        return marked(np.searchsorted(self.start, at, "right") - 1, len(self.mbps))

    def least(self, of_arc: Floats) -> Floats:
        """For each path, the least value among its arcs."""
        if not len(self.mbps):
            return np.zeros(0)
        return np.minimum.reduceat(of_arc[self.arcs], self.start[:-1])


NO_FLOWS = Flows(np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0))


class PathPool(NamedTuple):
    """`Flows` with room to grow, and each commodity's paths in a linked list."""

    commodity: Ints
    start: Ints
    arcs: Ints
    mbps: Floats
    first: Ints
    following: Ints
    size: Ints


@inner
def _link_up(pool: PathPool, path: int) -> None:
    pool.following[path] = pool.first[pool.commodity[path]]
    pool.first[pool.commodity[path]] = path


@kernel
def _link_all(pool: PathPool) -> None:
    for path in range(pool.size[0]):
        _link_up(pool, path)


@inner
def intern(pool: PathPool, commodity: int, arcs: Ints, length: int) -> int:
    """The number of the path arcs[:length], which is added if new; -1 if the pool is full."""
    path: int = pool.first[commodity]
    while path >= 0:
        first, same = pool.start[path], 0
        if pool.start[path + 1] - first == length:
            while same < length and pool.arcs[first + same] == arcs[same]:
                same += 1
            if same == length:
                return path
        path = pool.following[path]
    path = wide(pool.size[0])
    first = pool.start[path]
    if path == len(pool.mbps) or first + length > len(pool.arcs):
        return -1
    for at in range(length):
        pool.arcs[first + at] = arcs[at]
    pool.commodity[path], pool.start[path + 1], pool.mbps[path] = commodity, first + length, 0.0
    pool.size[0] += 1
    _link_up(pool, path)
    return path


@kernel
def _extend(
    graph: Graph,
    costs: ArcCosts,
    tree: Tree,
    pool: PathPool,
    order: Ints,
    ceiling: Floats,
    cost: Floats,
) -> int:
    """Returns how many of `order` it dealt with before the pool was full."""
    root = EVERYWHERE - 1
    for at, commodity in enumerate(order):
        length, cost[commodity] = prescribed_path(graph, costs, tree, commodity, 0.0)
        if length:
            is_wanted = cost[commodity] < ceiling[commodity]
            if is_wanted and intern(pool, commodity, tree.path, length) < 0:
                return at
            continue
        source, target = wide(graph.source[commodity]), wide(graph.target[commodity])
        backward = bool(target == GATEWAY)
        origin, leaf = (target, source) if backward else (source, target)
        if root != origin - backward:
            root = origin - backward
            alone = at + 1 == len(order) or graph.source[order[at + 1]] != source
            goal = leaf if alone and not backward else wide(EVERYWHERE)
            search(graph, costs, tree, origin, goal, backward, 0.0, np.inf)
        cost[commodity] = tree.cost[leaf] if tree.seen[leaf] == tree.searches[0] else np.inf
        if cost[commodity] < ceiling[commodity]:
            length = trace(graph, tree, leaf, backward)
            if intern(pool, commodity, tree.path, length) < 0:
                return at
    return len(order)


class Paths:
    def __init__(self, data: ProblemData, flows: Flows = NO_FLOWS) -> None:
        self.data, self.tree = data, new_tree(data)
        self._refill(flows)

    @property
    def flows(self) -> Flows:
        """A view: writing to its `mbps` changes the pool."""
        pool, size = self.pool, self.pool.size[0]
        start = pool.start[: size + 1]
        return Flows(pool.commodity[:size], start, pool.arcs[: start[-1]], pool.mbps[:size])

    def drop_unused(self) -> None:
        self._refill(self.flows.used())

    def extend(
        self, per_mbps: Floats, ceiling: Floats | float = np.inf, among: Bools | None = None
    ) -> Floats:
        """Add each commodity's cheapest path if it costs less than `ceiling`. Returns the costs."""
        data, costs = self.data, flat_costs(per_mbps)
        cost, ceiling = np.full(len(data.demands), np.inf), np.full(len(data.demands), ceiling)
        order = data.by_root if among is None else data.by_root[among[data.by_root]]
        while len(order):
            order = order[_extend(data.graph, costs, self.tree, self.pool, order, ceiling, cost) :]
            if len(order):
                self._refill(self.flows)
        return cost

    def _refill(self, flows: Flows) -> None:
        count, commodities = len(flows.mbps), len(self.data.demands)
        room = 2 * (count + commodities) + 256
        self.pool = pool = PathPool(
            commodity=np.zeros(room, np.int64),
            start=np.zeros(room + 1, np.int64),
            arcs=np.zeros(2 * len(flows.arcs) + 8 * (room + self.data.nodes), np.int32),
            mbps=np.zeros(room),
            first=np.full(commodities, -1, np.int64),
            following=np.zeros(room, np.int64),
            size=np.array([count], np.int64),
        )
        for column, values in zip(pool, flows, strict=False):
            column[: len(values)] = values
        _link_all(pool)


def distances(data: ProblemData, per_mbps: Floats, among: Bools | None = None) -> Floats:
    """The cost of each commodity's cheapest path."""
    return Paths(data).extend(per_mbps, -1.0, among)
