"""The lanes that a search has in use, their radios, and the cost of their occupancy.

The cost is the sum of each lane's occupancy to the eighth power, a smooth stand-in for the
largest, and a little for all airtime, which keeps routes short. A radio is tuned while a lane uses
it, or if it is pinned. `carry` keeps radios current; occupancies follow at `settle`, once for each
lane however many flows moved.
"""

from typing import NamedTuple

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.contention.routing import BYTE, CHANNEL_SHIFT, LINK_SHIFT, SOURCE_SHIFT
from jrcasd.planning.contention.tunings import UNTUNED
from jrcasd.planning.core.jit import inner, wide

NO_HOP = -1


class LinkGraph(NamedTuple):
    ends: Ints  # source or target x link
    tied: Ints  # likewise: a radio, or ANY_RADIO
    link_start: Ints  # source or target x node: where its links begin in `link_at`
    link_at: Ints
    airtime_per_mbps: Floats
    cost_per_mbps: Floats
    wired: Bools
    channels: Bools  # link x channel
    overlaps: Bools
    gateway: Bools
    first_radio: Ints
    allowed: Bools  # radio x channel
    rival_start: Ints
    rival: Ints  # each link is among its own
    suffers: Floats  # the rival's weight at the link
    causes: Floats  # and the reverse


class LaneLoads(NamedTuple):
    tuning: Ints  # by radio
    radio_uses: Ints  # lanes, and 1 if pinned
    hop: Ints  # link x channel, like the next five
    flows: Ints
    airtime: Floats
    occupancy: Floats
    pending_mbps: Floats
    is_pending: Bools
    lane_count: Ints  # by link, as of the last `settle`
    lane_channel: Ints  # link x number
    pending: Ints  # their count, then hops
    cost: Floats  # one number


@inner
def penalty(occupancy: float) -> float:
    square = occupancy * occupancy
    return square * square * square * square


@inner
def radio_for(
    graph: LinkGraph, loads: LaneLoads, link: int, end: int, channel: int, taken: int
) -> int:
    """The row of a radio that is on the channel, or else of a free one but `taken`, or -1."""
    node, tied, free = graph.ends[end, link], graph.tied[end, link], -1
    for radio in range(graph.first_radio[node], graph.first_radio[node + 1]):
        if tied == ANY_RADIO or radio == graph.first_radio[node] + tied:
            if loads.tuning[radio] == channel:
                return radio
            is_free = loads.radio_uses[radio] == 0 and radio != taken
            if free < 0 and is_free and graph.allowed[radio, channel]:
                free = radio
    return free


@inner
def hop_for(graph: LinkGraph, loads: LaneLoads, link: int, channel: int) -> int:
    if graph.wired[link]:
        return link << LINK_SHIFT
    if loads.flows[link, channel]:
        return wide(loads.hop[link, channel])
    hop = link << LINK_SHIFT | channel << CHANNEL_SHIFT
    for end in range(2):
        radio = radio_for(graph, loads, link, end, channel, wide(-1))
        if radio < 0 or not graph.channels[link, channel]:
            return NO_HOP
        hop |= (radio - graph.first_radio[graph.ends[end, link]]) << SOURCE_SHIFT * (1 - end)
    return hop


@inner
def carry(graph: LinkGraph, loads: LaneLoads, hop: int, mbps: float, sign: int) -> None:
    """Puts a flow on a lane (1), or takes it off (-1)."""
    link, channel = hop >> LINK_SHIFT, hop >> CHANNEL_SHIFT & BYTE
    loads.flows[link, channel] += sign
    loads.pending_mbps[link, channel] += sign * mbps
    if not loads.is_pending[link, channel]:
        loads.is_pending[link, channel] = True
        loads.pending[0] += 1
        loads.pending[loads.pending[0]] = hop
    if loads.flows[link, channel] == (sign > 0) and not graph.wired[link]:
        loads.hop[link, channel] = hop
        for end in range(2):
            number = hop >> SOURCE_SHIFT * (1 - end) & BYTE
            radio = graph.first_radio[graph.ends[end, link]] + number
            loads.radio_uses[radio] += sign
            loads.tuning[radio] = channel if loads.radio_uses[radio] else UNTUNED


@inner
def settle(graph: LinkGraph, loads: LaneLoads) -> None:
    for entry in range(1, loads.pending[0] + 1):
        hop = loads.pending[entry]
        link, channel = hop >> LINK_SHIFT, hop >> CHANNEL_SHIFT & BYTE
        mbps, count = loads.pending_mbps[link, channel], loads.lane_count[link]
        loads.pending_mbps[link, channel], loads.is_pending[link, channel] = 0.0, False
        number = 0
        while number < count and loads.lane_channel[link, number] != channel:
            number += 1
        is_new, is_used = number == count, loads.flows[link, channel] > 0
        if (is_new and not is_used) or (is_used and not is_new and mbps == 0):
            continue
        added, suffered = mbps * graph.airtime_per_mbps[link], 0.0
        change = mbps * graph.cost_per_mbps[link]
        for at in range(graph.rival_start[link], graph.rival_start[link + 1]):
            rival = graph.rival[at]
            for each in range(loads.lane_count[rival]):
                other = loads.lane_channel[rival, each]
                if graph.overlaps[channel, other]:
                    before = loads.occupancy[rival, other]
                    loads.occupancy[rival, other] = before + graph.causes[at] * added
                    change += penalty(loads.occupancy[rival, other]) - penalty(before)
                    suffered += graph.suffers[at] * loads.airtime[rival, other]
        loads.airtime[link, channel] += added
        if is_new:
            loads.lane_channel[link, count], loads.lane_count[link] = channel, count + 1
            loads.occupancy[link, channel] = suffered + added
            change += penalty(suffered + added)
        elif not is_used:
            loads.lane_channel[link, number] = loads.lane_channel[link, count - 1]
            loads.lane_count[link] = count - 1
            change -= penalty(loads.occupancy[link, channel])
            loads.airtime[link, channel] = loads.occupancy[link, channel] = 0.0
        loads.cost[0] += change
    loads.pending[0] = 0


@inner
def price_lanes(graph: LinkGraph, loads: LaneLoads, link: int, mbps: float, price: Floats) -> None:
    """By channel: in row 0 what this flow would add to the cost, in row 1 the lane's occupancy.

    Rows 2 and 3 hold the same for the rivals on each single channel.
    """
    added, channels = mbps * graph.airtime_per_mbps[link], len(graph.overlaps)
    for channel in range(channels):
        price[2, channel] = price[3, channel] = 0.0
    for at in range(graph.rival_start[link], graph.rival_start[link + 1]):
        rival = graph.rival[at]
        for each in range(loads.lane_count[rival]):
            other = loads.lane_channel[rival, each]
            before = loads.occupancy[rival, other]
            price[2, other] += penalty(before + graph.causes[at] * added) - penalty(before)
            price[3, other] += graph.suffers[at] * loads.airtime[rival, other]
    for channel in range(channels):
        cost, occupancy = mbps * graph.cost_per_mbps[link], added
        for other in range(channels):
            if graph.overlaps[channel, other]:
                cost, occupancy = cost + price[2, other], occupancy + price[3, other]
        price[0, channel] = cost if loads.flows[link, channel] else cost + penalty(occupancy)
        price[1, channel] = occupancy
