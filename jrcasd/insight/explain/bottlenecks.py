"""From the LP's prices to the few places that limit the mesh, in words.

A full resource is worth its price times its size, and these worths add up to the limit.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from jrcasd.insight import words
from jrcasd.insight.explain.airtime import (
    able_radios,
    airtime_prices,
    link_airtime,
    node_airtime,
    short_of_cells,
    short_of_radios,
)
from jrcasd.model.arrays import Bools, Floats
from jrcasd.model.network import Network
from jrcasd.planning.optimize.relaxation.duals import Prices

MOST = 12
LEAST_WEIGHT = 0.01
LEAST_LINK_WEIGHT = 0.05  # every link in a full area has some
SLOW = 0.5  # of the rate at which the mesh's traffic usually goes
SAME_AREA = 0.5  # of their airtime in common


class Resource(StrEnum):
    RADIOS = "radios"
    GATEWAY = "gateway"
    AREA = "area"
    LINK = "link"
    TABLE = "table"
    FRAME = "frame"


@dataclass(frozen=True)
class Bottleneck:
    kind: Resource
    description: str
    weight: float
    nodes: tuple[int, ...] = ()
    links: tuple[int, ...] = ()


def find_bottlenecks(network: Network, prices: Prices, reached: float | None) -> list[Bottleneck]:
    """The heaviest first. `reached` is what a real plan makes of `prices.value`, if one does."""
    airtime = link_airtime(network, prices.load_mbps)
    resources = [
        *_nodes(network, prices, airtime),
        *_radio_sets(network, prices, airtime),
        *_areas(network, prices, airtime),
        *_cables(network, prices),
    ]
    limit = sum(found.weight for found in resources)
    if limit <= 0:
        return [] if reached is None else list(_whole_slots(network, prices, reached))
    every = [
        replace(found, weight=found.weight / limit)
        for found in (*resources, *_slow_links(network, prices, airtime, limit))
    ]
    if reached is not None:
        every += _whole_slots(network, prices, reached)
    every.sort(key=lambda found: -found.weight)
    # Where the limit is spread thin over a large mesh, the heaviest are still worth naming.
    least = min(LEAST_WEIGHT, every[0].weight / 10)
    return [found for found in every[:MOST] if found.weight >= least]


def _nodes(network: Network, prices: Prices, airtime: Floats) -> Iterator[Bottleneck]:
    nodes, links = network.nodes, network.links
    worth = prices.radio * node_airtime(network, airtime)
    no_cells, no_radios = short_of_cells(network), short_of_radios(network)
    for node in np.flatnonzero(worth > 0).tolist():
        name, radios = nodes.ids[node], int(nodes.radios[node])
        place = f"gateway {name}" if nodes.gateway[node] else name
        kind = Resource.GATEWAY if nodes.gateway[node] else Resource.RADIOS
        if no_cells[node]:
            kind = Resource.TABLE
            text = f"the table of {name} is full at {nodes.max_cells[node]} cells"
        elif not no_radios[node]:
            kind = Resource.GATEWAY if nodes.gateway[node] else Resource.AREA
            text = f"{place} is always busy on every channel that it may use"
        elif radios == 1:
            text = f"the only radio of {place} is always busy"
        else:
            text = f"the {radios} radios of {place} are always busy"
        own = np.flatnonzero(((links.source == node) | (links.target == node)) & (airtime > 0))
        yield Bottleneck(kind, text, float(worth[node]), (node,), tuple(own.tolist()))


def _radio_sets(network: Network, prices: Prices, airtime: Floats) -> Iterator[Bottleneck]:
    """Where bands or ties keep a node's other radios from helping."""
    for node, links, price in prices.radio_sets:
        radios = np.flatnonzero(able_radios(network, node, links).any(axis=0)).tolist()
        names = words.listed([words.radio(network, node, radio) for radio in radios])
        is_gateway, used = network.nodes.gateway[node], links[airtime[links] > 0]
        text = (
            f"{names} of {'gateway ' * int(is_gateway)}{network.nodes.ids[node]} "
            f"{'are' if radios[1:] else 'is'} always busy with links that no other radio can take"
        )
        kind = Resource.GATEWAY if is_gateway else Resource.RADIOS
        worth = price * float(airtime[used].sum())
        yield Bottleneck(kind, text, worth, (node,), tuple(used.tolist()))


def _areas(network: Network, prices: Prices, airtime: Floats) -> Iterator[Bottleneck]:
    """The LP prices many sets of links that differ little. To a person they are one area."""
    merged: list[tuple[set[int], set[int], list[float]]] = []  # first set, all sets, their worths
    for area in sorted(prices.areas, key=lambda area: -area.price):
        used = {int(link) for link in area.links if airtime[link] > 0}
        total = float(airtime[list(used)].sum())
        if area.price * total <= 0:
            continue
        for first, links, worths in merged:
            if airtime[list(first & used)].sum() >= SAME_AREA * total:
                links |= used
                worths.append(area.price * total)
                break
        else:
            merged.append((used, set(used), [area.price * total]))
    for _, links, worths in merged:
        yield _area(network, sorted(links), airtime, sum(worths))


def _area(network: Network, links: list[int], airtime: Floats, worth: float) -> Bottleneck:
    busy: dict[int, float] = defaultdict(float)
    for link in links:
        for end in network.links.source[link], network.links.target[link]:
            busy[int(end)] += airtime[link]
    nodes = sorted(busy, key=lambda node: -busy[node])
    around = words.listed([network.nodes.ids[node] for node in nodes[: words.NAMES_LISTED]])
    channels = _channels(network, np.asarray(network.link_channels[links].any(axis=0)))
    subject = f"{len(links)} links around {around} fill"
    if len(links) == 1:
        subject = f"the link {network.link_name(links[0])} fills"
    return Bottleneck(Resource.AREA, f"{subject} {channels}", worth, tuple(nodes), tuple(links))


def _channels(network: Network, usable: Bools) -> str:
    ids = [str(network.channel_ids[at]) for at in np.flatnonzero(usable)]
    if not usable.all():
        text = f"their band (channel{'s' * (len(ids) > 1)} {words.listed(ids)})"
    else:
        text = "the only channel" if len(ids) == 1 else f"all {len(ids)} channels"
    separate = int(network.spectrum.most_orthogonal(usable[None])[0])
    return text + f", which overlap and count as {separate}" * (separate < len(ids))


def _cables(network: Network, prices: Prices) -> Iterator[Bottleneck]:
    for link in np.flatnonzero(network.links.wired & (prices.link > 0)).tolist():
        capacity = words.rate(network.links.capacity_mbps[link])
        text = f"the cable {network.link_name(link)} is full at {capacity}"
        yield _link(network, link, text, float(prices.link[link]))


def _slow_links(
    network: Network, prices: Prices, airtime: Floats, limit: float
) -> Iterator[Bottleneck]:
    """Their worth is part of that of the radios and areas whose airtime they take."""
    worth, capacity = airtime * airtime_prices(network, prices), network.stated_mbps
    if not worth.any():
        return
    usual_mbps = np.average(capacity, weights=prices.load_mbps * (airtime > 0))
    slow = (worth >= LEAST_LINK_WEIGHT * limit) & (capacity <= SLOW * usual_mbps)
    for link in np.flatnonzero(slow).tolist():
        text = (
            f"the link {network.link_name(link)} is slow ({words.rate(capacity[link])}) "
            "and takes scarce airtime"
        )
        yield _link(network, link, text, float(worth[link]))


def _link(network: Network, link: int, text: str, worth: float) -> Bottleneck:
    ends = int(network.links.source[link]), int(network.links.target[link])
    return Bottleneck(Resource.LINK, text, worth, ends, (link,))


def _whole_slots(network: Network, prices: Prices, reached: float) -> Iterator[Bottleneck]:
    """The plan's shortfall, as far as rounding each link up to whole cells accounts for it."""
    cells = link_airtime(network, prices.load_mbps) * network.frame.slots
    if prices.value <= 0 or not cells.any():
        return
    cost = airtime_prices(network, prices)
    if not cost @ cells:
        cost = np.ones(len(cells))
    rounding = 1 - (cost @ cells) / (cost @ np.ceil(cells - 1e-6))
    weight = float(min(rounding, 1 - reached / prices.value))
    if weight >= LEAST_WEIGHT:
        text = f"rounding to whole slots ({network.frame.slots} a frame) wastes airtime"
        yield Bottleneck(Resource.FRAME, text, weight)
