"""What gets across under contention, by a model that shares nothing with the planner's.

A link is up where radios at both ends are on one channel. Airtime is load over capacity. On
channels that overlap, a node has one unit of it for all that it sends and receives, and so have
senders that all hear each other. Where more is asked, each link there loses the same part.

Hidden nodes, retries, acknowledgements and delay are not modelled, so it is kinder than real air.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from jrcas.v1.plan_pb2 import Plan
from jrcasd.emulation.air import EmulatedAir
from jrcasd.emulation.passages import Hop, Passages, silent_hops, wires_of
from jrcasd.model.frame import Frame
from jrcasd.model.radios import ANY_RADIO


class _Lane(NamedTuple):
    link: int
    channel: int  # an index


def lanes_by_hop(air: EmulatedAir) -> dict[Hop, list[_Lane]]:
    """Those that are up."""
    network, links, lanes = air.network, air.network.links, defaultdict(list)

    def channels(node: str, tied: int) -> set[int]:
        return {on for radio, on in air.tuned.get(node, {}).items() if tied in (ANY_RADIO, radio)}

    for link, (source, target, _) in enumerate(network.link_keys):
        if links.capacity_mbps[link] and not links.wired[link] and link not in air.cut:
            both = channels(source, links.source_radio[link])
            both &= channels(target, links.target_radio[link])
            for at, channel in enumerate(network.channel_ids):
                if channel in both and links.channels[link, at]:
                    lanes[source, target].append(_Lane(link, at))
    return dict(lanes)


def contended_passages(air: EmulatedAir, plan: Plan, load: float) -> Passages:
    """A frame of one slot, in which each hop has its part of the air."""
    network, wires = air.network, wires_of(air)
    offered_mbps = _offered_mbps(air, plan, load, wires)
    airtime = {x: mbps / network.links.capacity_mbps[x.link] for x, mbps in offered_mbps.items()}
    busiest = dict.fromkeys(airtime, 0.0)
    for rivals in _taking_turns(air, list(airtime)):
        for channel in {lane.channel for lane in rivals}:
            busy = sum(airtime[x] for x in rivals if network.spectrum.overlaps[channel, x.channel])
            busiest |= {x: max(busiest[x], busy) for x in rivals if x.channel == channel}
    room_mbps: dict[Hop, float] = defaultdict(float)
    for lane, mbps in offered_mbps.items():
        room_mbps[network.link_keys[lane.link][:2]] += float(mbps / busiest[lane])
    return Passages(Frame(slots=1), [room_mbps], [room_mbps], wires, (), silent_hops(air))


def _offered_mbps(
    air: EmulatedAir, plan: Plan, load: float, wires: Mapping[Hop, float]
) -> dict[_Lane, float]:
    """Parallel lanes and wires share a hop's traffic as the plan grants them, or else evenly."""
    network, hop_mbps = air.network, defaultdict[Hop, float](float)
    for route in plan.routes:
        for path in route.paths:
            for hop in pairwise(path.nodes):
                hop_mbps[hop] += load * path.rate_mbps
    granted: dict[tuple[tuple[str, str, str], int], float] = defaultdict(float)
    for each in plan.grants:
        granted[(each.source, each.target, each.flavor), each.channel] += each.airtime
    offered = {}
    for hop, lanes in lanes_by_hop(air).items():
        keys = ((network.link_keys[x.link], network.channel_ids[x.channel]) for x in lanes)
        parts = [
            granted[key] * network.links.capacity_mbps[network.link_index[key[0]]] for key in keys
        ]
        parts = parts if any(parts) or hop in wires else [1.0] * len(lanes)
        left_mbps = hop_mbps[hop] if hop not in wires else min(hop_mbps[hop], load * sum(parts))
        for lane, part in zip(lanes, parts, strict=True):
            if part and left_mbps:
                offered[lane] = left_mbps * part / sum(parts)
    return offered


def _taking_turns(air: EmulatedAir, lanes: list[_Lane]) -> Iterator[list[_Lane]]:
    keys, is_wired = air.network.link_keys, air.network.links.wired
    sent, heard = defaultdict(list), defaultdict(list)
    for lane in lanes:
        sent[keys[lane.link][0]].append(lane)
        heard[keys[lane.link][1]].append(lane)
    yield from (sent[node] + heard[node] for node in {*sent, *heard})
    earshot = nx.Graph(x[:2] for at, x in enumerate(keys) if not (is_wired[at] or at in air.cut))
    for senders in nx.find_cliques(earshot.subgraph(node for node in sent if sent[node])):
        yield [lane for node in senders for lane in sent[node]]
