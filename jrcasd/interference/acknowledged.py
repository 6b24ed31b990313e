"""Any model with acknowledgements: both ends of a link send, and both must hear."""

import numpy as np
import scipy.sparse as sp

from jrcasd.interference.base import Interference, pair_matrix
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network


class AcknowledgedInterference(Interference):
    """`load` is that on the end that suffers more, so its sums err on the safe side."""

    def __init__(self, network: Network, ways: Interference) -> None:
        """`ways` is the model on `network.both_ways`."""
        super().__init__(network)
        self.ways, self.additive, self._back = ways, ways.additive, len(network.links)

    @property
    def workable(self) -> Bools:
        return np.asarray(self.ways.workable.reshape(2, -1).all(axis=0))

    def loads_by_receiver(self, senders: Ints, victims: Ints) -> list[Floats]:
        load, back = self.ways.load, self._back
        return [
            np.maximum(load(senders, hearing), load(senders + back, hearing))
            for hearing in (victims, victims + back)
        ]

    def _load_apart(self, senders: Ints, victims: Ints) -> Floats:
        return np.asarray(np.maximum(*self.loads_by_receiver(senders, victims)))

    def _conflicts_apart(self, links: Ints) -> sp.csr_array:
        way = np.arange(2 * len(links))
        link_of = pair_matrix(way, way % max(len(links), 1), (len(way), len(links)))
        return link_of.T @ self.ways.conflicts(np.r_[links, links + self._back]) @ link_of
