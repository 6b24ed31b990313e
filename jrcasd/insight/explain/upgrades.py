"""The upgrades that the prices speak for. Only planning them shows what they are worth."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, zip_longest

import numpy as np

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.insight import words
from jrcasd.insight.explain.airtime import (
    airtime_prices,
    link_airtime,
    short_of_cells,
)
from jrcasd.insight.explain.bottlenecks import Bottleneck, Resource
from jrcasd.insight.explain.radio_upgrades import another_channel, faster_retuning, more_radios
from jrcasd.insight.explain.upgrade import Upgrade
from jrcasd.insight.situation import Situation
from jrcasd.model.arrays import Floats
from jrcasd.model.network import GATEWAY, Network
from jrcasd.planning.optimize.relaxation.duals import Prices

OF_A_KIND = 2
CABLE_MBPS = 1000.0
COSTLY_GUARD = 0.05  # of a slot


def propose(situation: Situation, prices: Prices, bottlenecks: list[Bottleneck]) -> list[Upgrade]:
    """The likeliest of each kind first, then the runners-up."""
    network = situation.network
    worth = link_airtime(network, prices.load_mbps) * airtime_prices(network, prices)
    radios = more_radios(network, prices.load_mbps, bottlenecks)
    channel = another_channel(network, bottlenecks)
    is_crowded = bottlenecks and bottlenecks[0].kind is Resource.AREA
    kinds = [
        *((channel, radios) if is_crowded else (radios, channel)),
        _gateways(situation, prices),
        _tables(network, bottlenecks),
        _frame(network, bottlenecks),
        faster_retuning(network),
        () if network.is_contended else _longer_slots(network),
        (_faster(network, link) for link in _dearest(network, prices.link)),
        (_cable(network, link) for link in _dearest(network, worth)),
    ]
    rounds = list(zip_longest(*kinds))[:OF_A_KIND]
    return [upgrade for each in rounds for upgrade in each if upgrade]


def _gateways(situation: Situation, prices: Prices) -> Iterator[Upgrade]:
    """A gateway saves the traffic that passes its node the price of the rest of the way."""
    network, links = situation.network, situation.network.links
    worth = np.where(links.wired, prices.link, airtime_prices(network, prices))
    hop_price: dict[tuple[int, int], float] = {}
    for link in np.flatnonzero(links.capacity_mbps > 0).tolist():
        hop = int(links.source[link]), int(links.target[link])
        hop_price[hop] = min(hop_price.get(hop, np.inf), worth[link] / links.capacity_mbps[link])
    saved: dict[int, float] = defaultdict(float)
    for demand, route in enumerate(situation.plan.routes):
        downward = network.demands.source[demand] == GATEWAY
        if not downward and network.demands.target[demand] != GATEWAY:
            continue
        for path in route.paths:
            hops, price = list(pairwise(path.nodes)), 0.0
            for hop in hops if downward else reversed(hops):
                price += hop_price.get(hop, 0.0)
                saved[hop[1] if downward else hop[0]] += price * path.rate_mbps
    for node in sorted(saved, key=lambda node: -saved[node]):
        if saved[node] > 0 and not network.nodes.gateway[node]:
            yield gateway_at(network, node)


def gateway_at(network: Network, node: int) -> Upgrade:
    def apply(scenario: Scenario) -> None:
        scenario.nodes[node].gateway = True

    text = f"a gateway at {network.nodes.ids[node]}"
    return Upgrade(pb.UPGRADE_KIND_GATEWAY, text, (node,), apply)


def _tables(network: Network, found: list[Bottleneck]) -> Iterator[Upgrade]:
    nodes = [each.nodes[0] for each in found if each.kind is Resource.TABLE]
    if not nodes:
        return
    yield _table_at(network, nodes[:1])
    if len(short := np.flatnonzero(short_of_cells(network)).tolist()) > 1:
        yield _table_at(network, list(dict.fromkeys(nodes + short)))


def _table_at(network: Network, nodes: list[int]) -> Upgrade:
    def apply(scenario: Scenario) -> None:
        for node in nodes:
            scenario.nodes[node].max_cells *= 2

    names = words.listed([network.nodes.ids[node] for node in nodes])
    text = f"room for twice the cells at {names}"
    return Upgrade(pb.UPGRADE_KIND_TABLE, text, tuple(nodes), apply)


def _frame(network: Network, found: list[Bottleneck]) -> Iterator[Upgrade]:
    def apply(scenario: Scenario) -> None:
        scenario.frame.slots = 2 * network.frame.slots
        scenario.frame.reserved_slots *= 2

    if any(each.kind is Resource.FRAME for each in found):
        text = f"a frame of {2 * network.frame.slots} slots"
        yield Upgrade(pb.UPGRADE_KIND_FRAME, text, (), apply)


def _longer_slots(network: Network) -> Iterator[Upgrade]:
    microseconds = 2 * network.frame.slot_microseconds

    def apply(scenario: Scenario) -> None:
        scenario.frame.slot_microseconds = microseconds

    if 1 - network.frame.sending_part >= COSTLY_GUARD and microseconds < 2**32:
        text = f"slots of {microseconds} microseconds, of which the guard takes less"
        yield Upgrade(pb.UPGRADE_KIND_FRAME, text, (), apply)


def _dearest(network: Network, worth: Floats) -> list[int]:
    """The dearest link between each two nodes, by the worth of all links between them."""
    between: dict[frozenset[int], list[int]] = defaultdict(list)
    for link in np.flatnonzero(worth > 0).tolist():
        between[frozenset(_ends(network, link))].append(link)
    ranked = sorted(between.values(), key=lambda links: -worth[links].sum())
    return [links[int(worth[links].argmax())] for links in ranked]


def _ends(network: Network, link: int) -> tuple[int, int]:
    return int(network.links.source[link]), int(network.links.target[link])


def _faster(network: Network, link: int) -> Upgrade:
    source, target, flavor = network.link_keys[link]

    def apply(scenario: Scenario) -> None:
        for each in scenario.links:
            if {each.source, each.target} == {source, target} and each.flavor == flavor:
                each.capacity_mbps *= 2

    text = f"twice the rate between {source} and {target}" + (f" ({flavor})" if flavor else "")
    return Upgrade(pb.UPGRADE_KIND_LINK_RATE, text, _ends(network, link), apply)


def _cable(network: Network, link: int) -> Upgrade:
    source, target, _ = network.link_keys[link]
    mbps = max(CABLE_MBPS, float(network.stated_mbps[link]))

    def apply(scenario: Scenario) -> None:
        taken, flavor = set(network.links.flavor), "cable"
        while flavor in taken:
            flavor += "+"
        scenario.links.add(
            source=source,
            target=target,
            flavor=flavor,
            capacity_mbps=mbps,
            two_way=True,
            wired=True,
        )

    text = f"a cable of {words.rate(mbps)} between {source} and {target}"
    return Upgrade(pb.UPGRADE_KIND_CABLE, text, _ends(network, link), apply)
