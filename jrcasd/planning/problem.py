"""What every planner wants to know of a network before it starts."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from jrcasd.interference import interference_of
from jrcasd.model.arrays import Bools, Floats, Ints, any_in_row
from jrcasd.model.network import GATEWAY, Network


class Problem:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.interference = interference_of(network)
        links, allowed = network.links, network.nodes.allowed
        self.link_channels: Bools = allowed.take(links.source, 0) & allowed.take(links.target, 0)
        on_air = any_in_row(self.link_channels) & self.interference.workable
        self.usable: Bools = (links.capacity_mbps > 0) & (links.wired | on_air)
        self.radio_links: Ints = np.flatnonzero(self.usable & ~links.wired)
        # What one cell adds to a radio link.
        self.cell_mbps: Floats = links.capacity_mbps / network.frame.slots
        self.gateways: Ints = np.flatnonzero(network.nodes.gateway)

    def ends(self, node: int) -> Ints:
        """The nodes that one end of a demand stands for."""
        return self.gateways if node == GATEWAY else np.array([node])

    @cached_property
    def local(self) -> Bools:
        """Demands that are served on a path of one node, such as a gateway's own."""
        demands, gateway = self.network.demands, np.r_[self.network.nodes.gateway, False]
        source, target = demands.source, demands.target
        own = ((source == GATEWAY) & gateway[target]) | ((target == GATEWAY) & gateway[source])
        return np.asarray((own | ((source == target) & (source != GATEWAY))) & self.routable)

    @cached_property
    def routable(self) -> Bools:
        """Demands that ask for something and have a path of usable links."""
        demands, count = self.network.demands, len(self.network.nodes)
        source = np.where(demands.source == GATEWAY, count, demands.source)
        target = np.where(demands.target == GATEWAY, count + 1, demands.target)
        graph = self._graph_with_gateway_ends()
        _, component = csgraph.connected_components(graph, connection="strong")
        found = component[source] == component[target]
        upward = target == count + 1
        found[upward] = _reached(graph.T.tocsr(), count + 1)[source[upward]]
        for start in np.unique(source[~found & ~upward]):
            from_here = (source == start) & ~upward
            found[from_here] = _reached(graph, start)[target[from_here]]
        return np.asarray(found & (demands.rate_mbps > 0))

    @cached_property
    def routed(self) -> Ints:
        """The demands that a planner must find paths for: routable and not local."""
        return np.flatnonzero(self.routable & ~self.local)

    def path_nodes(self, links: list[int]) -> tuple[int, ...]:
        source, target = self._link_ends
        return (source[links[0]], *(target[link] for link in links))

    @cached_property
    def _link_ends(self) -> tuple[list[int], list[int]]:
        return self.network.links.source.tolist(), self.network.links.target.tolist()

    def _graph_with_gateway_ends(self) -> sp.csr_array:
        """Usable links, one more node that feeds the gateways, and one that they feed."""
        links, count, gateways = self.network.links, len(self.network.nodes), self.gateways
        tails = np.r_[links.source[self.usable], np.full(len(gateways), count), gateways]
        heads = np.r_[links.target[self.usable], gateways, np.full(len(gateways), count + 1)]
        arcs = (tails.astype(np.int32), heads.astype(np.int32))
        return sp.csr_array((np.ones(len(tails)), arcs), shape=(count + 2, count + 2))


def _reached(graph: sp.csr_array, start: int) -> Bools:
    reached = np.zeros(graph.shape[0], dtype=bool)
    reached[csgraph.breadth_first_order(graph, start, return_predecessors=False)] = True
    return reached
