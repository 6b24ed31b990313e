"""Dijkstra's algorithm (1959), with arc costs that can take whole cells into account.

No cost may be negative. A binary heap with lazy deletion makes it O(arcs log arcs), and visit
stamps let a search that ends early pay only for what it reached.
"""

import math
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import GATEWAY
from jrcasd.planning.core.jit import inner, wide
from jrcasd.planning.core.problem_data import Graph, ProblemData

EVERYWHERE = -2  # as a goal: grow the whole tree
_ROUNDING = 1 - 1e-10


class ArcCosts(NamedTuple):
    """What it costs to send more over each arc."""

    per_mbps: Floats
    per_cell: Floats  # for each further cell that the arc's load needs
    per_missing_cell: Floats  # on top, for each of those that it does not hold
    load_mbps: Floats
    cell_mbps: Floats
    held: Ints


class Tree(NamedTuple):
    """Scratch space, which holds the result of the last search."""

    cost: Floats
    via: Ints
    seen: Ints  # the number of the search that last reached each node
    searches: Ints
    heap_cost: Floats
    heap_node: Ints
    path: Ints  # written by `trace`


def new_tree(data: ProblemData) -> Tree:
    nodes, heap = data.nodes, data.arcs + data.nodes + 1
    return Tree(
        cost=np.zeros(nodes),
        via=np.zeros(nodes, np.int32),
        seen=np.zeros(nodes, np.int64),
        searches=np.zeros(1, np.int64),
        heap_cost=np.zeros(heap),
        heap_node=np.zeros(heap, np.int32),
        path=np.zeros(nodes, np.int32),
    )


def flat_costs(per_mbps: Floats) -> ArcCosts:
    """For searches with no amount, which read nothing else."""
    return ArcCosts(per_mbps, per_mbps, per_mbps, per_mbps, per_mbps, np.zeros(0, np.int32))


def whole_cells(load_mbps: Floats, cell_mbps: Floats) -> Floats:
    return np.ceil(np.minimum(load_mbps / cell_mbps * _ROUNDING, 1e9))


@inner
def cells_for(load_mbps: float, cell_mbps: float) -> int:
    return math.ceil(min(load_mbps / cell_mbps * _ROUNDING, 1e9))


@inner
def arc_cost(costs: ArcCosts, arc: int, amount_mbps: float) -> float:
    """Per Mb/s of `amount_mbps`. With no amount, cells do not count."""
    cost: float = costs.per_mbps[arc]
    if amount_mbps > 0:
        before = cells_for(costs.load_mbps[arc], costs.cell_mbps[arc])
        after = cells_for(costs.load_mbps[arc] + amount_mbps, costs.cell_mbps[arc])
        cost += costs.per_cell[arc] * (after - before) / amount_mbps
        missing = after - max(before, costs.held[arc])
        if missing > 0:
            cost += costs.per_missing_cell[arc] * missing / amount_mbps
    return cost


@inner
def _push(tree: Tree, size: int, cost: float, node: int) -> None:
    while size and tree.heap_cost[(size - 1) // 2] > cost:
        parent = (size - 1) // 2
        tree.heap_cost[size], tree.heap_node[size] = tree.heap_cost[parent], tree.heap_node[parent]
        size = parent
    tree.heap_cost[size], tree.heap_node[size] = cost, node


@inner
def _drop_top(tree: Tree, size: int) -> None:
    """`size` is the heap's size afterwards."""
    cost, at = tree.heap_cost[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and tree.heap_cost[child + 1] < tree.heap_cost[child]:
            child += 1
        if tree.heap_cost[child] >= cost:
            break
        tree.heap_cost[at], tree.heap_node[at] = tree.heap_cost[child], tree.heap_node[child]
        at = child
    tree.heap_cost[at], tree.heap_node[at] = cost, tree.heap_node[size]


@inner
def search(
    graph: Graph,
    costs: ArcCosts,
    tree: Tree,
    origin: int,
    goal: int,
    backward: bool,
    amount_mbps: float,
    cutoff: float,
) -> int:
    """The node at which `goal` was reached for less than `cutoff`, or -1."""
    nodes, size = len(graph.gateway), 0
    tree.searches[0] += 1
    stamp = tree.searches[0]
    for node in range(max(origin, 0), nodes if origin == GATEWAY else origin + 1):
        if node == origin or graph.gateway[node]:
            tree.cost[node], tree.via[node], tree.seen[node] = 0.0, -1, stamp
            _push(tree, size, 0.0, node)
            size += 1
    far_end = graph.tail if backward else graph.head
    while size:
        cost, here = tree.heap_cost[0], int(tree.heap_node[0])
        size -= 1
        _drop_top(tree, size)
        if cost > tree.cost[here]:
            continue
        if here == goal or (goal == GATEWAY and graph.gateway[here]):
            return here
        row = here + nodes * backward
        for arc in graph.arcs[graph.start[row] : graph.start[row + 1]]:
            there = far_end[arc]
            best = tree.cost[there] if tree.seen[there] == stamp else cutoff
            if cost + costs.per_mbps[arc] < best:
                total = cost + arc_cost(costs, arc, amount_mbps)
                if total < best:
                    tree.cost[there], tree.via[there], tree.seen[there] = total, arc, stamp
                    _push(tree, size, total, wide(there))
                    size += 1
    return -1


@inner
def trace(graph: Graph, tree: Tree, node: int, backward: bool) -> int:
    """Write the arcs between `node` and the tree's origin to `tree.path`, in sending order."""
    length = 0
    while tree.via[node] >= 0:
        arc = tree.path[length] = tree.via[node]
        node = graph.head[arc] if backward else graph.tail[arc]
        length += 1
    if not backward:
        for at in range(length // 2):
            tree.path[at], tree.path[length - 1 - at] = tree.path[length - 1 - at], tree.path[at]
    return length


@inner
def prescribed_path(
    graph: Graph, costs: ArcCosts, tree: Tree, commodity: int, amount_mbps: float
) -> tuple[int, float]:
    """Writes it to `tree.path`. Returns its length, which is 0 if there is none, and its cost."""
    first, cost = graph.path_start[commodity], 0.0
    length = graph.path_start[commodity + 1] - first
    for at in range(length):
        tree.path[at] = graph.path_arcs[first + at]
        cost += arc_cost(costs, wide(tree.path[at]), amount_mbps)
    return length, cost


@inner
def cheapest_path(
    graph: Graph, costs: ArcCosts, tree: Tree, commodity: int, amount_mbps: float, cutoff: float
) -> int:
    """Its length, or 0 if there is none under `cutoff`. The arcs are in `tree.path`."""
    length, cost = prescribed_path(graph, costs, tree, commodity, amount_mbps)
    if length:
        return length if cost < cutoff else 0
    source, target = wide(graph.source[commodity]), wide(graph.target[commodity])
    backward = bool(source == GATEWAY)  # from the single node, so that the search stays local
    origin, goal = (target, source) if backward else (source, target)
    found = search(graph, costs, tree, origin, goal, backward, amount_mbps, cutoff)
    return trace(graph, tree, found, backward) if found >= 0 else 0
