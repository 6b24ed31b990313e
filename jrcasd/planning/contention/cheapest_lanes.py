"""The cheapest way for a flow over lanes, on tuned radios and free ones alike.

Dijkstra's method over pairs of a node and the channel on which it is reached, with a price on two
hops in a row that share the air, as in Yang, Wang and Kravets's MIC (2005). A node is expanded for
its two best channels only, so the way is not always the cheapest. It never visits a node twice.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import GATEWAY
from jrcasd.planning.contention.lane_loads import (
    LaneLoads,
    LinkGraph,
    penalty,
    price_lanes,
    radio_for,
)
from jrcasd.planning.core.jit import RngState, inner, uniform, wide

LABELS = 2  # for each node. Label n belongs to node n // LABELS.
_UNSEEN, _OPEN, _CLOSED = 0, 1, 2


class LaneLabels(NamedTuple):
    blocked: Ints  # by node: equal to `stamp[0]` where the way may not go
    stamp: Ints
    status: Ints
    cost: Floats
    length: Floats  # in `cost_per_mbps`, which does not depend on the load
    previous: Ints
    link: Ints
    channel: Ints
    radio: Ints  # of its node, by which it is reached; -1 by wire
    airtime: Floats  # that the flow takes on its link
    occupancy: Floats
    seen: Ints  # the closed labels, then the open ones
    price: Floats


@inner
def cheapest_way(
    graph: LinkGraph, loads: LaneLoads, labels: LaneLabels, start: int, goal: int, end: int,
    distance: Floats, longest: float, mbps: float, noise: float, rng: RngState,
) -> int:  # fmt: skip
    """The label that reaches the goal, or -1. It leaves each node by links whose `end` is there.

    `distance` is at most each node's length to the goal. No way over the `longest` is tried.
    """
    first, closed, count, found = LABELS * start, 0, 1, -1
    labels.seen[0], labels.status[first], labels.cost[first] = first, _OPEN, 0.0
    labels.previous[first] = labels.radio[first] = -1
    labels.length[first] = 0.0
    while closed < count:
        best = closed
        for at in range(closed + 1, count):
            if labels.cost[labels.seen[at]] < labels.cost[labels.seen[best]]:
                best = at
        label = labels.seen[best]
        labels.seen[best], labels.seen[closed] = labels.seen[closed], label
        labels.status[label], closed, node = _CLOSED, closed + 1, label // LABELS
        if node == goal or (goal == GATEWAY and graph.gateway[node]):
            found = label
            break
        for at in range(graph.link_start[end, node], graph.link_start[end, node + 1]):
            link = graph.link_at[end, at]
            onward, back = graph.ends[1 - end, link], label
            length = labels.length[label] + graph.cost_per_mbps[link]
            if labels.blocked[onward] == labels.stamp[0] or length + distance[onward] > longest:
                continue
            slot = LABELS * onward
            if labels.status[slot] == _CLOSED or labels.status[slot + 1] == _CLOSED:
                while back >= 0 and back // LABELS != onward:
                    back = labels.previous[back]
                if back >= 0 or labels.status[slot] == labels.status[slot + 1]:
                    continue
            count = _relax(graph, loads, labels, label, link, end, mbps, noise, rng, wide(count))
    for at in range(count):
        labels.status[labels.seen[at]] = _UNSEEN
    return found


@inner
def _relax(
    graph: LinkGraph, loads: LaneLoads, labels: LaneLabels, label: int, link: int, end: int,
    mbps: float, noise: float, rng: RngState, count: int,
) -> int:  # fmt: skip
    is_priced, price, came_by = False, labels.price, labels.radio[label]
    airtime, slot = mbps * graph.airtime_per_mbps[link], LABELS * graph.ends[1 - end, link]
    for channel in range(1 if graph.wired[link] else len(graph.overlaps)):
        radio = -1
        if not graph.wired[link]:
            taken = -1 if channel == labels.channel[label] else came_by
            if (
                not graph.channels[link, channel]
                or radio_for(graph, loads, link, end, channel, taken) < 0
            ):
                continue
            radio = radio_for(graph, loads, link, 1 - end, channel, wide(-1))
            if radio < 0:
                continue
        if not is_priced:
            price_lanes(graph, loads, link, mbps, price)
            is_priced = True
        step, occupancy = price[0, channel], price[1, channel]
        if came_by >= 0 and radio >= 0 and graph.overlaps[channel, labels.channel[label]]:
            step += penalty(occupancy + labels.airtime[label]) - penalty(occupancy)
            step += penalty(labels.occupancy[label] + airtime) - penalty(labels.occupancy[label])
        cost = labels.cost[label] + step * (1 + noise * uniform(rng))
        # It competes with the label of its own channel, or else with the dearer one.
        rival, dearest = slot, -1.0
        for each in range(slot, slot + LABELS):
            held = np.inf if labels.status[each] == _UNSEEN else labels.cost[each]
            if (
                labels.status[each] != _UNSEEN
                and labels.channel[each] == channel
                and labels.radio[each] == radio
            ):
                rival, dearest = each, held
                break
            if held > dearest:
                rival, dearest = each, held
        if cost < dearest and labels.status[rival] != _CLOSED:
            if labels.status[rival] == _UNSEEN:
                labels.seen[count], labels.status[rival], count = rival, _OPEN, count + 1
            labels.cost[rival], labels.previous[rival], labels.link[rival] = cost, label, link
            labels.channel[rival], labels.radio[rival] = channel, radio
            labels.airtime[rival], labels.occupancy[rival] = airtime, occupancy
            labels.length[rival] = labels.length[label] + graph.cost_per_mbps[link]
    return count
