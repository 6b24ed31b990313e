"""What follows from the LP's prices and loads, for each link and node.

Airtime is in frames: 1 is one radio pair sending in every slot.
"""

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.optimize.relaxation.duals import Prices

FULL = 0.99


def link_airtime(network: Network, load_mbps: Floats) -> Floats:
    links = network.links
    on_air = ~links.wired & (links.capacity_mbps > 0)
    return np.asarray(
        np.divide(load_mbps, links.capacity_mbps, where=on_air, out=np.zeros(len(links)))
    )


def node_airtime(network: Network, airtime: Floats) -> Floats:
    links, count = network.links, len(network.nodes)
    sending = np.bincount(links.source, airtime, count)
    return np.asarray(sending + np.bincount(links.target, airtime, count), float)


def airtime_prices(network: Network, prices: Prices) -> Floats:
    """What a frame of each link's airtime costs, in the radios and areas that it takes up."""
    links = network.links
    cost = prices.radio[links.source] + prices.radio[links.target]
    for area in prices.areas:
        cost[area.links] += area.price
    for radios in prices.radio_sets:
        cost[radios.links] += radios.price
    return np.where(links.wired, 0.0, cost)


def usable_radios(network: Network) -> Ints:
    """Two radios of one node cannot share a channel, or use two that overlap."""
    return np.asarray(np.minimum(network.nodes.radios, _separate_channels(network)))


def _separate_channels(network: Network) -> Ints:
    return network.spectrum.most_orthogonal(network.nodes.allowed)


def able_radios(network: Network, node: int, links: Ints) -> Bools:
    """Link x radio: which of a node's radios can carry each of these links of it."""
    radios, every = network.nodes.each_radio, network.links
    allowed = radios.allowed[radios.first[node] : radios.first[node + 1]]
    tied = np.where(every.source == node, every.source_radio, every.target_radio)[links, None]
    is_free = (tied == ANY_RADIO) | (tied == np.arange(len(allowed)))
    return np.asarray(is_free & (network.link_channels[links] @ allowed.T))


def busiest_radio(network: Network, load_mbps: Floats, node: int) -> int:
    """If each link's airtime were spread over the radios that can carry it."""
    own = np.flatnonzero((network.links.source == node) | (network.links.target == node))
    able = able_radios(network, node, own)
    each = link_airtime(network, load_mbps)[own] / np.maximum(able.sum(axis=1), 1)
    return int((each @ able).argmax())


def short_of_cells(network: Network) -> Bools:
    """Nodes whose table fills before their radios do."""
    cells = network.nodes.max_cells * (not network.is_contended)
    return (cells > 0) & (cells < usable_radios(network) * network.frame.usable_slots)


def short_of_radios(network: Network) -> Bools:
    """Nodes that could put another radio to use."""
    spare_channel = network.nodes.radios < _separate_channels(network)
    return np.asarray(spare_channel & ~short_of_cells(network))


def always_busy(network: Network, load_mbps: Floats) -> Bools:
    room = usable_radios(network) * network.frame.usable_slots / network.frame.slots
    return np.asarray(node_airtime(network, link_airtime(network, load_mbps)) >= FULL * room)
