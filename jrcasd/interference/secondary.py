"""802.11-like interference: links conflict when an end of one hears an end of the other."""

import numpy as np
import scipy.sparse as sp

from jrcasd.interference.base import Interference, PairSet, pair_matrix
from jrcasd.interference.geometry import distance_m, nodes_within
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.radio_model import Secondary


class SecondaryInterference(Interference):
    def __init__(self, network: Network, model: Secondary) -> None:
        super().__init__(network)
        nodes, radio = network.nodes, ~network.links.wired
        one, other = self.source[radio], self.target[radio]
        if model.range_m is not None:
            everyone = np.arange(len(nodes))
            centre, near = nodes_within(nodes, everyone, np.full(len(nodes), model.range_m))
            in_range = distance_m(nodes, centre, near) <= model.range_m
            one, other = np.r_[one, centre[in_range]], np.r_[other, near[in_range]]
        one, other = np.r_[one, other], np.r_[other, one]
        self._neighbours = pair_matrix(one, other, (len(nodes), len(nodes)))
        self._neighbour_set = PairSet(one, other, len(nodes))

    def conflicts_of(self, few: Ints, links: Ints) -> Bools:
        ends = self._ends(few)
        near = (ends + ends @ self._neighbours).toarray()
        return np.asarray(near[:, self.source[links]] | near[:, self.target[links]])

    def _load_apart(self, senders: Ints, victims: Ints) -> Floats:
        hears = self._neighbour_set.has
        u, v = self.source[victims], self.target[victims]
        w, x = self.source[senders], self.target[senders]
        return np.where(hears(u, w) | hears(u, x) | hears(v, w) | hears(v, x), np.inf, 0.0)

    def _conflicts_apart(self, links: Ints) -> sp.csr_array:
        ends = self._ends(links)
        return ends @ self._neighbours @ ends.T
