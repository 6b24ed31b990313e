"""The worst-case delay of each route, for a packet that meets no queue.

A packet leaves in the first slot of its hop that starts once it is there, and arrives when that
slot ends. A wire takes no time. The result is exact: it follows one packet for each cell of a
path's first hop, at a binary search per hop.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from jrcasd.model.arrays import Floats, Ints, marked
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Route, Schedule


@dataclass(frozen=True, eq=False)
class Journeys:
    """Every path as a sequence of radio hops. Parallel links make one hop."""

    hop_of_link: Ints  # -1: on no path
    hop: Ints  # the paths' hops, laid end to end
    start: Ints  # where each path begins in `hop`, and where the last one ends
    demand: Ints
    rate_mbps: Floats


def journeys_of(network: Network, schedule: Schedule, routes: Sequence[Route]) -> Journeys:
    links, nodes = network.links, len(network.nodes)
    paths = [path for route in routes for path in route.paths]
    node = np.fromiter(chain.from_iterable(path.nodes for path in paths), np.int64)
    path = np.repeat(np.arange(len(paths)), [len(path.nodes) for path in paths])
    pair = links.source.astype(np.int64) * nodes + links.target
    step = node[:-1] * nodes + node[1:]
    # Where a wire and a radio link run side by side, some of the traffic takes the radio.
    near = np.flatnonzero(marked(node, nodes)[links.source])
    on_air = pair[near[marked(schedule.link, len(links))[near]]]
    by_radio = (path[:-1] == path[1:]) & np.isin(step, on_air)
    hops, hop = np.unique(step[by_radio], return_inverse=True)
    hop_of_link = np.full(len(links), -1)
    hop_of_link[near] = np.where(np.isin(pair[near], hops), np.searchsorted(hops, pair[near]), -1)
    return Journeys(
        hop_of_link=hop_of_link,
        hop=hop,
        start=np.searchsorted(path[:-1][by_radio], np.arange(len(paths) + 1)),
        demand=np.repeat(np.arange(len(routes)), [len(route.paths) for route in routes]),
        rate_mbps=np.array([path.rate_mbps for path in paths], float),
    )


def with_delays(network: Network, plan: Plan) -> Plan:
    return replace(plan, routes=delayed(network, plan.schedule, plan.routes))


def delayed(network: Network, schedule: Schedule, routes: Sequence[Route]) -> tuple[Route, ...]:
    """Any of the plan's routes, with their delays."""
    journeys, frame = journeys_of(network, schedule, routes), network.frame
    worst_slots = np.zeros(len(routes), np.int64)
    np.maximum.at(worst_slots, journeys.demand, _worst_slots(journeys, schedule, frame.slots))
    worst_ms = (worst_slots * frame.slot_microseconds / 1000).tolist()
    return tuple(
        route if route.worst_delay_ms == delay else replace(route, worst_delay_ms=delay)
        for route, delay in zip(routes, worst_ms, strict=True)
    )


def _worst_slots(journeys: Journeys, schedule: Schedule, slots: int) -> Ints:
    """For each path. The unluckiest packets are those that just miss a slot of the first hop."""
    length = np.diff(journeys.start)
    hop = journeys.hop_of_link[schedule.link]
    once = hop[hop >= 0] * 2 * slots + schedule.slot[hop >= 0]
    # Two frames of each hop, so that a search never has to wrap round.
    departures = np.sort(np.r_[once, once + slots])
    travelled = np.flatnonzero(length)
    first = journeys.hop[journeys.start[travelled]] * 2 * slots
    low = np.searchsorted(departures, first)
    packets = np.searchsorted(departures, first + slots) - low
    path = np.repeat(travelled, packets)
    missed_at = np.arange(len(path)) + np.repeat(low - (np.cumsum(packets) - packets), packets)
    missed = departures[missed_at] % slots
    now, worst = missed + 1, np.zeros(len(length), np.int64)
    for step in range(length.max(initial=0)):
        ready = journeys.hop[journeys.start[path] + step] * 2 * slots + now % slots
        now += departures[np.searchsorted(departures, ready)] - ready + 1
        # Of the packets that now travel together, the first has waited longest.
        going = np.r_[True, (now[1:] != now[:-1]) | (path[1:] != path[:-1])]
        arrived = length[path] == step + 1
        np.maximum.at(worst, path[arrived], (now - missed)[arrived])
        going &= ~arrived
        path, now, missed = path[going], now[going], missed[going]
    return worst
