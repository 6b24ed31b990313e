"""A network in which some nodes and links have failed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jrcasd.model.arrays import Bools
from jrcasd.model.network import Network


def links_between(network: Network, first: int, second: int) -> Bools:
    source, target = network.links.source, network.links.target
    return np.asarray(
        ((source == first) & (target == second)) | ((source == second) & (target == first))
    )


def without(network: Network, nodes: Sequence[int] = (), links: Bools | None = None) -> Network:
    """Failed links carry nothing but keep their indexes, and their ends still hear each other."""
    failed = np.zeros(len(network.nodes), bool)
    failed[list(nodes)] = True
    lost = failed[network.links.source] | failed[network.links.target]
    if links is not None:
        lost |= links
    return replace(
        network,
        nodes=replace(network.nodes, gateway=network.nodes.gateway & ~failed),
        links=replace(network.links, capacity_mbps=np.where(lost, 0, network.links.capacity_mbps)),
    )
