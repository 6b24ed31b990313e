"""The transmitter model: senders conflict when their reaches, plus a guard, overlap."""

import numpy as np
import scipy.sparse as sp

from jrcasd.interference.base import Interference, node_cliques, pair_matrix
from jrcasd.interference.geometry import distance_m, nodes_within
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.radio_model import Transmitter


class TransmitterInterference(Interference):
    depends_on_links = True

    def __init__(self, network: Network, model: Transmitter) -> None:
        super().__init__(network)
        self._margin = 1 + model.guard
        radio = ~network.links.wired
        self.reach_m = np.zeros(len(network.nodes))
        length = distance_m(network.nodes, self.source[radio], self.target[radio])
        np.maximum.at(self.reach_m, self.source[radio], length)

    def _overlap(self, one: Ints, other: Ints) -> Bools:
        apart = distance_m(self.network.nodes, one, other)
        return np.asarray(apart < self._margin * (self.reach_m[one] + self.reach_m[other]))

    def _load_apart(self, senders: Ints, victims: Ints) -> Floats:
        return np.where(self._overlap(self.source[senders], self.source[victims]), np.inf, 0.0)

    def _conflicts_apart(self, links: Ints) -> sp.csr_array:
        sends = self._incidence(self.source[links])
        return sends @ self._overlapping() @ sends.T

    def cliques(self, links: Ints) -> sp.csr_array:
        sends = self._incidence(self.source[links])
        return sp.csr_array(node_cliques(self._overlapping()) @ sends.T)

    def _overlapping(self) -> sp.csr_array:
        nodes = self.network.nodes
        # Of two senders that overlap, the one with the longer reach finds the other.
        one, other = nodes_within(nodes, np.arange(len(nodes)), 2 * self._margin * self.reach_m)
        hit = self._overlap(one, other)
        overlap = pair_matrix(one[hit], other[hit], (len(nodes), len(nodes)))
        return sp.csr_array(overlap + overlap.T)
