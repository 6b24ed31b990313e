"""Kernels: the routes that a distance-vector protocol settles on, and how crowded they are.

Dijkstra's method over interfaces, since a hop can cost more if it stays on one radio. No path
visits a node twice. Traffic from the gateways shares one tree, grown from them. That is exact for
costs that add up, and close for B.A.T.M.A.N. V, whose own trees grow from each destination.

Cost: a search for each destination and one for the gateways, and a row of weights for each lane
in use.
"""

from typing import NamedTuple

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.jit import inlined, inner, kernel
from jrcasd.planning.core.shortest_paths import Tree, _drop_top, _push

EXPONENT = 4  # on a demand's occupancy: the worst served count most, and everyone counts
_EASY_OCCUPANCY = 0.7  # below it a demand gets all that it asks


class InterfaceGraph(NamedTuple):
    """Interfaces are radios, and then one for each node's wires, which is always on channel 0."""

    radios: int
    node: Ints  # by interface
    gateway: Bools
    ends: Ints  # 2 x lane: the interfaces. A lane is up while they share a channel.
    first: Ints  # 2 x node: where its leaving and its arriving lanes start in `lane_at`
    lane_at: Ints
    link: Ints  # by lane
    cost: Floats  # draw x lane
    hop_cost: Floats
    hop_factor: Floats
    per_mbps: Floats  # by link
    channels: Bools  # link x channel
    overlaps: Bools
    rivals_from: Ints  # the weights, as a sparse table by link
    rival: Ints
    weight: Floats
    root: Ints  # by demand: a node, or below 0 for the gateways. Equal ones are adjacent.
    inward: Ints  # 1 if it flows to the root
    leaf: Ints
    mbps: Floats


class ProtocolRoutes(NamedTuple):
    """Scratch space, which holds the result of the last call."""

    tree: Tree
    previous: Ints  # by interface
    factor: Floats
    best: Ints  # by node: the interface that it is reached on
    starts: Ints  # by demand, into `lanes`
    lanes: Ints  # each demand's path, from its leaf
    load_mbps: Floats  # by lane
    occupancy: Floats
    airtime: Floats  # link x channel


@kernel
def holds_together(graph: InterfaceGraph, tunings: Ints, anchor: Ints, part: Ints) -> bool:
    """Whether each node is joined to its anchor. Leaves one member of its part in `part`."""
    for node in range(len(part)):
        part[node] = node
    for lane in range(len(graph.link)):
        if _is_up(graph, tunings, lane):
            one = _find(part, graph.node[graph.ends[0, lane]])
            part[one] = _find(part, graph.node[graph.ends[1, lane]])
    holds = True
    for node in range(len(part)):
        part[node] = _find(part, node)
        holds &= part[node] == _find(part, anchor[node])
    return holds


@kernel
def crowding(
    graph: InterfaceGraph, tunings: Ints, draw: int, routes: ProtocolRoutes
) -> tuple[int, float]:
    """How many demands have no path, and the sum of the others' worst occupancies, raised."""
    _route(graph, tunings, draw, routes)
    routes.airtime[:] = 0.0
    for lane in range(len(graph.link)):
        if routes.load_mbps[lane] > 0:
            link, own = graph.link[lane], tunings[graph.ends[0, lane]]
            routes.occupancy[lane] = routes.load_mbps[lane] * graph.per_mbps[link]
            for channel in range(len(graph.overlaps)):
                if graph.overlaps[own, channel]:
                    routes.airtime[link, channel] += routes.occupancy[lane]
    for lane in range(len(graph.link)):
        if routes.load_mbps[lane] > 0 and graph.ends[0, lane] < graph.radios:
            link, own, total = graph.link[lane], tunings[graph.ends[0, lane]], 0.0
            for at in range(graph.rivals_from[link], graph.rivals_from[link + 1]):
                total += graph.weight[at] * routes.airtime[graph.rival[at], own]
            routes.occupancy[lane] = total
    unrouted, cost = 0, 0.0
    for demand in range(len(graph.leaf)):
        worst = _EASY_OCCUPANCY
        for at in range(routes.starts[demand], routes.starts[demand + 1]):
            worst = max(worst, routes.occupancy[routes.lanes[at]])
        unrouted += routes.starts[demand] == routes.starts[demand + 1]
        cost += min(worst, 1e30) ** EXPONENT
    return unrouted, cost


@inner
def _route(graph: InterfaceGraph, tunings: Ints, draw: int, routes: ProtocolRoutes) -> None:
    routes.load_mbps[:] = 0.0
    count = 0
    for demand in range(len(graph.leaf)):
        root, inward = graph.root[demand], graph.inward[demand]
        if not demand or root != graph.root[demand - 1] or inward != graph.inward[demand - 1]:
            _grow(graph, tunings, draw, routes, root, inward)
        interface = routes.best[graph.leaf[demand]]
        while interface >= 0 and routes.previous[interface] >= 0:
            routes.lanes[count] = routes.tree.via[interface]
            routes.load_mbps[routes.lanes[count]] += graph.mbps[demand]
            interface = routes.previous[interface]
            count += 1
        routes.starts[demand + 1] = count


@inner
def _grow(
    graph: InterfaceGraph, tunings: Ints, draw: int, routes: ProtocolRoutes, root: int, inward: int
) -> None:
    tree, size = routes.tree, 0
    tree.cost[:] = 2e300
    routes.best[:] = -1
    for node in range(len(graph.gateway)):
        if node == root or (root < 0 and graph.gateway[node]):
            start = graph.radios + node
            tree.cost[start], routes.previous[start], routes.factor[start] = 0.0, -1, 1.0
            _push(tree, size, 0.0, start)
            size += 1
    while size:
        cost, here = tree.heap_cost[0], int(tree.heap_node[0])
        size -= 1
        _drop_top(tree, size)
        node = graph.node[here]
        if cost > tree.cost[here]:
            continue
        is_first = routes.best[node] < 0
        if is_first:
            routes.best[node] = here
        elif routes.previous[routes.best[node]] < 0:
            continue  # a gateway passes on nothing from another
        for at in range(graph.first[inward, node], graph.first[inward, node + 1]):
            lane = graph.lane_at[inward, at]
            if not _is_up(graph, tunings, lane):
                continue
            there = graph.ends[1 - inward, lane]
            same = int(here == graph.ends[inward, lane] and here < graph.radios)
            factor = graph.hop_factor[same] if routes.previous[here] >= 0 else 1.0
            if inward:
                total = cost * factor + graph.cost[draw, lane]
            else:
                factor *= routes.factor[here]
                total = cost + factor * graph.cost[draw, lane]
            total = min(total + graph.hop_cost[same], 1e300)
            if total < tree.cost[there] and not _visits(graph, routes, here, graph.node[there]):
                tree.cost[there], tree.via[there] = total, lane
                routes.previous[there], routes.factor[there] = here, factor
                _push(tree, size, total, there)
                size += 1


@inner
def _visits(graph: InterfaceGraph, routes: ProtocolRoutes, interface: int, node: int) -> bool:
    while interface >= 0 and graph.node[interface] != node:
        interface = routes.previous[interface]
    return interface >= 0


@inlined
def _is_up(graph: InterfaceGraph, tunings: Ints, lane: int) -> bool:
    channel = tunings[graph.ends[0, lane]]
    if channel < 0 or channel != tunings[graph.ends[1, lane]]:
        return False
    return bool(graph.channels[graph.link[lane], channel])


@inlined
def _find(part: Ints, node: int) -> int:
    while part[node] != node:
        part[node] = part[part[node]]
        node = part[node]
    return node
