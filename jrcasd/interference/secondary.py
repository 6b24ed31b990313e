"""802.11-like interference: links conflict when an end of one hears an end of the other."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from jrcasd.interference.base import Interference, PairSet, node_cliques, pair_matrix
from jrcasd.interference.geometry import distance_m, nodes_within
from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.model.network import Network
from jrcasd.model.radio_model import Secondary


class SecondaryInterference(Interference):
    depends_on_links = True

    def __init__(self, network: Network, model: Secondary) -> None:
        super().__init__(network)
        self._range_m = model.range_m

    @cached_property
    def _neighbour_pairs(self) -> tuple[Ints, Ints]:
        """In both directions, with repeats."""
        nodes, radio = self.network.nodes, ~self.network.links.wired
        one, other = self.source[radio], self.target[radio]
        if self._range_m is not None:
            everyone = np.arange(len(nodes))
            centre, near = nodes_within(nodes, everyone, np.full(len(nodes), self._range_m))
            in_range = distance_m(nodes, centre, near) <= self._range_m
            one, other = np.r_[one, centre[in_range]], np.r_[other, near[in_range]]
        return np.concatenate([one, other]), np.concatenate([other, one])

    @cached_property
    def _neighbours(self) -> sp.csr_array:
        return pair_matrix(*self._neighbour_pairs, (len(self.network.nodes),) * 2)

    @cached_property
    def _neighbour_set(self) -> PairSet:
        one, other = self._neighbours.tocoo().coords
        return PairSet(one, other, len(self.network.nodes))

    def conflicts_of(self, few: Ints, links: Ints) -> Bools:
        # Without sparse matrices, which take longer to build than a repair needs for this.
        (one, other), nodes = self._neighbour_pairs, len(self.network.nodes)
        ends, row = np.unique([self.source[few], self.target[few]], return_inverse=True)
        hears, theirs = np.zeros((len(ends), nodes), bool), marked(ends, nodes)[one]
        hears[np.arange(len(ends)), ends] = True
        hears[np.searchsorted(ends, one[theirs]), other[theirs]] = True
        near: Bools = hears[row.ravel()[: len(few)]] | hears[row.ravel()[len(few) :]]
        source, target, any_near = self.source[links], self.target[links], np.asarray(near.any(0))
        close = np.flatnonzero(any_near[source] | any_near[target])
        conflicts = np.zeros((len(few), len(links)), bool)
        conflicts[:, close] = near[:, source[close]] | near[:, target[close]]
        return conflicts

    def cliques(self, links: Ints) -> sp.csr_array:
        return sp.csr_array(node_cliques(self._neighbours) @ self._ends(links).T)

    def _load_apart(self, senders: Ints, victims: Ints) -> Floats:
        hears = self._neighbour_set.has
        u, v = self.source[victims], self.target[victims]
        w, x = self.source[senders], self.target[senders]
        return np.where(hears(u, w) | hears(u, x) | hears(v, w) | hears(v, x), np.inf, 0.0)

    def _conflicts_apart(self, links: Ints) -> sp.csr_array:
        ends = self._ends(links)
        return ends @ self._neighbours @ ends.T
