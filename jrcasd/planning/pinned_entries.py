"""What planning knows of pinned nodes, whose tables cannot be changed."""

from dataclasses import dataclass, field, replace

from jrcasd.model.arrays import Bools
from jrcasd.model.network import Network
from jrcasd.planning.problem import Problem
from jrcasd.planning.route_graph import Hop


@dataclass(frozen=True)
class PinnedEntries:
    """For one demand."""

    # By node, the rate to each next hop. A node with no next hops delivers.
    hops_mbps: dict[int, dict[int, float]] = field(default_factory=dict)
    possible: set[Hop] = field(default_factory=set)  # by any table in force, or its backups


def without(network: Network, nodes: Bools) -> Problem:
    """With the links of these nodes closed."""
    links = network.links
    capacity_mbps = links.capacity_mbps * ~(nodes[links.source] | nodes[links.target])
    return Problem(replace(network, links=replace(links, capacity_mbps=capacity_mbps)))
