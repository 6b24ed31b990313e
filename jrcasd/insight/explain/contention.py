"""What limits a mesh under contention: the places where the plan's own traffic fills the air.

No LP prices contention. A lane's *occupancy* is its airtime plus its rivals', weighted as the
planner weighs them, and the lanes that come near the highest are the ones that cap the rates.
"""

from itertools import pairwise

import numpy as np

from jrcasd.insight import words
from jrcasd.insight.explain.airtime import FULL, node_airtime
from jrcasd.insight.explain.bottlenecks import MOST, Bottleneck, Resource
from jrcasd.insight.loads import link_loads_mbps
from jrcasd.insight.situation import Situation
from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import Network
from jrcasd.planning.contention.hearing import hearing_of
from jrcasd.planning.contention.model import weights_among
from jrcasd.planning.optimize.relaxation.duals import Prices

NEARLY_FULL = 0.9  # of the highest occupancy
MOSTLY = 0.6  # of an area's airtime: if one node takes part in so much, it is that node's


def crowded_places(situation: Situation, demand: int | None) -> tuple[Prices, list[Bottleneck]]:
    """With a demand, only on its paths. The prices serve only to choose upgrades to try."""
    network, plan, links = situation.network, situation.plan, situation.network.links
    load_mbps, counts = link_loads_mbps(network, plan), np.ones(len(links), bool)
    if demand is not None and (paths := plan.routes[demand].paths):
        hops = {hop for path in paths for hop in pairwise(path.nodes)}
        ends = zip(links.source.tolist(), links.target.tolist(), strict=True)
        counts = np.array([each in hops for each in ends])
    link_prices = 1.0 * (counts & links.wired & (load_mbps > FULL * links.capacity_mbps))
    found = [_cable(network, link) for link in np.flatnonzero(link_prices).tolist()]
    node_prices, granted = np.zeros(len(network.nodes)), plan.schedule.airtime
    lanes = plan.schedule.only(np.flatnonzero([] if granted is None else granted))
    if lanes.airtime is not None and counts[lanes.link].any():
        costs = weights_among(hearing_of(network), lanes.link).tocoo()
        overlaps = network.spectrum.overlaps[lanes.channel[costs.row], lanes.channel[costs.col]]
        costs.data = costs.data * overlaps * lanes.airtime[costs.col]
        by_lane = costs.tocsr()
        by_lane.eliminate_zeros()
        occupancy = by_lane.sum(axis=1) * counts[lanes.link]
        # Beside a cable that is full, air that is half empty limits nothing.
        is_left = occupancy >= NEARLY_FULL * max(occupancy.max(), 0.5 * bool(found))
        while is_left.any() and len(found) < MOST:
            lane = int((occupancy * is_left).argmax())
            rivals = by_lane[[lane]]
            is_left[[lane, *rivals.indices]] = False
            cost = np.bincount(lanes.link[rivals.indices], rivals.data, len(links)).astype(float)
            found.append(_area(network, cost, network.channel_ids[lanes.channel[lane]]))
            link_prices += cost
            node_prices += node_airtime(network, cost)
    total = sum(each.weight for each in found)
    found = [Bottleneck(x.kind, x.description, x.weight / total, x.nodes, x.links) for x in found]
    prices = Prices(
        value=plan.summary.upper_bound or plan.summary.value,
        radio=node_prices,
        link=link_prices,
        areas=[],
        load_mbps=load_mbps,
    )
    return prices, sorted(found, key=lambda each: -each.weight)


def _cable(network: Network, link: int) -> Bottleneck:
    ends = int(network.links.source[link]), int(network.links.target[link])
    capacity = words.rate(network.links.capacity_mbps[link])
    text = f"the cable {network.link_name(link)} is full at {capacity}"
    return Bottleneck(Resource.LINK, text, 1.0, ends, (link,))


def _area(network: Network, cost: Floats, channel: int) -> Bottleneck:
    busy, total, links = node_airtime(network, cost), float(cost.sum()), np.flatnonzero(cost)
    nodes: Ints = np.argsort(-busy, kind="stable")[: np.count_nonzero(busy)]
    names = [network.nodes.ids[node] for node in nodes[: words.NAMES_LISTED]]
    kind, text = Resource.AREA, f"{len(links)} links around {words.listed(names)} contend for"
    if len(links) == 1:
        kind, text = Resource.LINK, f"the link {network.link_name(int(links[0]))} fills"
    elif busy[nodes[0]] >= MOSTLY * total:
        is_gateway = bool(network.nodes.gateway[nodes[0]])
        kind = Resource.GATEWAY if is_gateway else Resource.RADIOS
        text = f"{len(links)} links at and near {'gateway ' * is_gateway}{names[0]} contend for"
    where = tuple(nodes.tolist()), tuple(links.tolist())
    return Bottleneck(kind, f"{text} channel {channel}", total, *where)
