"""Channels and routes together, by ruin and recreate (Schrimpf et al., 2000) under annealing.

A flow's hops run from its leaf to its root, which is the end that it shares with others, such as
the gateways. A move cuts flows short around one place, which frees radios, and leads them to their
roots again. Flows that are cut at one node go on together, so a subtree moves for the price of one
search. Another move gives a new channel to all the radios that lanes join.

Invariant: between moves, a flow is whole or has no hops, and no move leaves a whole one unrouted.
"""

import math
from typing import NamedTuple

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.contention.cheapest_lanes import LABELS, LaneLabels, cheapest_way
from jrcasd.planning.contention.lane_loads import (
    NO_HOP,
    LaneLoads,
    LinkGraph,
    carry,
    hop_for,
    settle,
)
from jrcasd.planning.contention.routing import BYTE, CHANNEL_SHIFT, LINK_SHIFT
from jrcasd.planning.core.jit import RngState, inner, kernel, uniform, wide

_ONE_FLOW, _LANE, _RADIO, _NODE, _BOTH_NODES, _RECOLOUR, _SWAP = range(7)
_MOVES = (
    _ONE_FLOW,
    _ONE_FLOW,
    _ONE_FLOW,
    _LANE,
    _LANE,
    _RADIO,
    _NODE,
    _BOTH_NODES,
    _RECOLOUR,
    _SWAP,
)
_MOST_SEARCHES = 10  # in a move that takes whole flows apart
_NOISE = 0.5


class FlowTable(NamedTuple):
    leaf: Ints
    root: Ints  # a node or GATEWAY
    leaf_end: Ints  # 0 if the leaf sends, 1 if it receives
    distance_row: Ints
    distance: Floats  # row x node: to the root, in `cost_per_mbps`, or less
    detour: float  # the length of a usual one
    mbps: Floats
    length: Ints
    hops: Ints  # flow x position
    # For the move under way:
    moved: Ints  # flows
    kept: Ints  # by flow: how many of its hops stay
    old_length: Ints
    old_hops: Ints
    nodes: Ints  # a stack


@kernel
def load_flows(graph: LinkGraph, loads: LaneLoads, flows: FlowTable) -> None:
    """Onto empty lanes."""
    for flow in range(len(flows.leaf)):
        for at in range(flows.length[flow]):
            carry(graph, loads, flows.hops[flow, at], flows.mbps[flow], wide(1))
    settle(graph, loads)


@kernel
def route_flows(
    graph: LinkGraph,
    loads: LaneLoads,
    flows: FlowTable,
    labels: LaneLabels,
    chosen: Ints,
    rng: RngState,
) -> None:
    """Each of these that has no hops, if there is a way."""
    for flow in chosen:
        for detour in (flows.detour, math.inf):
            if not flows.length[flow]:
                flows.moved[0] = flow
                if not _recreate(graph, loads, flows, labels, wide(1), detour, rng):
                    _cut(graph, loads, flows, flow, wide(0))
                settle(graph, loads)


@kernel
def anneal(
    graph: LinkGraph, loads: LaneLoads, flows: FlowTable, labels: LaneLabels, moves: int,
    temperature: float, rng: RngState,
) -> None:  # fmt: skip
    for _ in range(moves):
        flow, at = _busy_hop(loads, flows, rng)
        if at < 0:
            continue
        move, before = _MOVES[wide(uniform(rng) * len(_MOVES))], loads.cost[0]
        hop, colour = flows.hops[flow, at], wide(uniform(rng) * len(graph.overlaps))
        if move == _ONE_FLOW:
            count, flows.moved[0], flows.kept[flow] = wide(1), flow, wide(uniform(rng) * (at + 1))
        else:
            count = _choose(graph, loads, flows, labels, move, hop, colour, rng)
        is_apart = move < _RECOLOUR and count <= _MOST_SEARCHES and uniform(rng) < 0.3
        for flow in flows.moved[:count]:
            flows.old_length[flow] = flows.length[flow]
            for at in range(flows.length[flow]):
                flows.old_hops[flow, at] = flows.hops[flow, at]
            if is_apart:
                flows.kept[flow] = 0
            _cut(graph, loads, flows, flow, flows.kept[flow])
        if move < _RECOLOUR:
            # Mostly short, since a search costs the area that it covers. Now and then any.
            detour = flows.detour * (0.7 + 0.3 / (1 - uniform(rng)))
            is_whole = _recreate(graph, loads, flows, labels, count, detour, rng)
        else:
            is_whole = _recolour(graph, loads, flows, labels, count, move, hop, colour)
        settle(graph, loads)
        if not is_whole or loads.cost[0] > before - temperature * math.log(1 - uniform(rng)):
            for flow in flows.moved[:count]:
                _cut(graph, loads, flows, flow, flows.kept[flow])
            for flow in flows.moved[:count]:
                for at in range(flows.kept[flow], flows.old_length[flow]):
                    _extend(graph, loads, flows, flow, flows.old_hops[flow, at])
            settle(graph, loads)
            loads.cost[0] = before


@inner
def _busy_hop(loads: LaneLoads, flows: FlowTable, rng: RngState) -> tuple[int, int]:
    """The most occupied of a few. Position -1 if they had no hops."""
    best_flow, best_at, most = wide(0), wide(-1), -1.0
    for _ in range(1 + wide(uniform(rng) ** 2 * math.log2(len(flows.leaf) + 1))):
        flow = wide(uniform(rng) * len(flows.leaf))
        if flows.length[flow]:
            at = wide(uniform(rng) * flows.length[flow])
            hop = flows.hops[flow, at]
            occupancy = loads.occupancy[hop >> LINK_SHIFT, hop >> CHANNEL_SHIFT & BYTE]
            if occupancy > most:
                best_flow, best_at, most = flow, at, occupancy
    return best_flow, best_at


@inner
def _choose(
    graph: LinkGraph, loads: LaneLoads, flows: FlowTable, labels: LaneLabels, move: int, hop: int,
    colour: int, rng: RngState,
) -> int:  # fmt: skip
    """Marks the move's nodes, and lists the flows that it cuts."""
    link, channel = hop >> LINK_SHIFT, hop >> CHANNEL_SHIFT & BYTE
    other = colour if move == _SWAP else channel
    labels.stamp[0] += 1
    marks, stamp, end = labels.blocked, labels.stamp[0], wide(uniform(rng) < 0.5)
    marks[graph.ends[end, link]], flows.nodes[0] = stamp, graph.ends[end, link]
    if move == _BOTH_NODES:
        marks[graph.ends[1 - end, link]] = stamp
    stacked = wide(move >= _RECOLOUR)
    while stacked:
        stacked -= 1
        node = flows.nodes[stacked]
        for end in range(2):
            for near in graph.link_at[
                end, graph.link_start[end, node] : graph.link_start[end, node + 1]
            ]:
                onward, is_used = (
                    graph.ends[1 - end, near],
                    loads.flows[near, channel] + loads.flows[near, other],
                )
                if is_used and not graph.wired[near] and marks[onward] != stamp:
                    marks[onward], flows.nodes[stacked], stacked = stamp, onward, stacked + 1
    count = wide(0)
    for flow in range(len(flows.leaf)):
        for at in range(flows.length[flow]):
            own = flows.hops[flow, at]
            near, own_channel = own >> LINK_SHIFT, own >> CHANNEL_SHIFT & BYTE
            is_cut = marks[graph.ends[0, near]] == stamp or marks[graph.ends[1, near]] == stamp
            if move == _LANE:
                is_cut = own == hop
            elif move == _RADIO or move >= _RECOLOUR:
                is_cut &= (own_channel == channel) | (own_channel == other)
            if is_cut:
                flows.moved[count], flows.kept[flow], count = flow, at, count + 1
                break
    return count


@inner
def _cut(graph: LinkGraph, loads: LaneLoads, flows: FlowTable, flow: int, length: int) -> None:
    for at in range(length, flows.length[flow]):
        carry(graph, loads, flows.hops[flow, at], flows.mbps[flow], wide(-1))
    flows.length[flow] = length


@inner
def _extend(graph: LinkGraph, loads: LaneLoads, flows: FlowTable, flow: int, hop: int) -> bool:
    if hop == NO_HOP or flows.length[flow] == flows.hops.shape[1]:
        return False
    carry(graph, loads, hop, flows.mbps[flow], wide(1))
    flows.hops[flow, flows.length[flow]] = hop
    flows.length[flow] += 1
    return True


@inner
def _tip(graph: LinkGraph, flows: FlowTable, flow: int, length: int) -> int:
    """The node that its first hops lead to."""
    if not length:
        return wide(flows.leaf[flow])
    return wide(graph.ends[1 - flows.leaf_end[flow], flows.hops[flow, length - 1] >> LINK_SHIFT])


@inner
def _recreate(
    graph: LinkGraph,
    loads: LaneLoads,
    flows: FlowTable,
    labels: LaneLabels,
    count: int,
    detour: float,
    rng: RngState,
) -> bool:
    moved, done = flows.moved, 0
    while done < count:
        at = done + wide(uniform(rng) * (count - done))
        moved[at], moved[done] = moved[done], moved[at]
        leader, first, mbps = moved[done], done, 0.0
        start, root, end = (
            _tip(graph, flows, leader, flows.length[leader]),
            flows.root[leader],
            flows.leaf_end[leader],
        )
        labels.stamp[0] += 1
        for at in range(first, count):
            flow = moved[at]
            is_alike = flows.root[flow] == root and flows.leaf_end[flow] == end
            if is_alike and _tip(graph, flows, flow, flows.length[flow]) == start:
                moved[at], moved[done], done = moved[done], flow, done + 1
                mbps += flows.mbps[flow]
                for length in range(flows.length[flow]):
                    labels.blocked[_tip(graph, flows, flow, length)] = labels.stamp[0]
        settle(graph, loads)
        distance = flows.distance[flows.distance_row[leader]]
        longest = distance[start] + detour if distance[start] else math.inf
        label = cheapest_way(
            graph, loads, labels, start, root, end, distance, longest, mbps, _NOISE, rng
        )
        if label < 0:
            return False
        steps = 0
        while label // LABELS != start:
            flows.nodes[steps], steps, label = label, steps + 1, labels.previous[label]
        for step in range(steps - 1, -1, -1):
            label = flows.nodes[step]
            hop = hop_for(graph, loads, labels.link[label], labels.channel[label])
            for flow in moved[first:done]:
                if not _extend(graph, loads, flows, flow, hop):
                    return False
    return True


@inner
def _recolour(
    graph: LinkGraph, loads: LaneLoads, flows: FlowTable, labels: LaneLabels, count: int, move: int,
    hop: int, colour: int,
) -> bool:  # fmt: skip
    """The old hops again, with the marked nodes' channel changed, or two of them swapped."""
    old = hop >> CHANNEL_SHIFT & BYTE
    for flow in flows.moved[:count]:
        for own in flows.old_hops[flow, flows.kept[flow] : flows.old_length[flow]]:
            link, channel = own >> LINK_SHIFT, own >> CHANNEL_SHIFT & BYTE
            if labels.blocked[graph.ends[0, link]] == labels.stamp[0]:
                if channel == old:
                    channel = colour
                elif channel == colour and move == _SWAP:
                    channel = old
            if not _extend(graph, loads, flows, flow, hop_for(graph, loads, link, channel)):
                return False
    return True
