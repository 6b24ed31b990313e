"""Which demands have a path over some of the links."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.network import GATEWAY, Network


class Reach:
    """These links, one more node that feeds the gateways, and one that they feed."""

    def __init__(self, network: Network, among: Bools) -> None:
        links, gateways = network.links, np.flatnonzero(network.nodes.gateway)
        inlet = self._inlet = len(network.nodes)
        tails = np.r_[links.source[among], np.full(len(gateways), inlet), gateways]
        heads = np.r_[links.target[among], gateways, np.full(len(gateways), inlet + 1)]
        arcs = (tails.astype(np.int32), heads.astype(np.int32))
        self._graph = sp.csr_array((np.ones(len(tails)), arcs), shape=(inlet + 2, inlet + 2))

    def joins(self, source: Ints, target: Ints) -> Bools:
        """For each pair. Either end may be GATEWAY."""
        graph, outlet = self._graph, self._inlet + 1
        source = np.where(source == GATEWAY, self._inlet, source)
        target = np.where(target == GATEWAY, outlet, target)
        _, component = csgraph.connected_components(graph, connection="strong")
        found = component[source] == component[target]
        upward = target == outlet
        found[upward] = _reached(graph.T.tocsr(), outlet)[source[upward]]
        for start in np.unique(source[~found & ~upward]):
            from_here = (source == start) & ~upward
            found[from_here] = _reached(graph, start)[target[from_here]]
        return np.asarray(found)

    def nodes_from(self, source: int) -> Bools:
        return _reached(self._graph, self._inlet if source == GATEWAY else source)[: self._inlet]


def _reached(graph: sp.csr_array, start: int) -> Bools:
    reached = np.zeros(graph.shape[0], dtype=bool)
    reached[csgraph.breadth_first_order(graph, start, return_predecessors=False)] = True
    return reached
