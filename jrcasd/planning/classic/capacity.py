"""The rows of the paper's LP that limit airtime: radios, cables and interference."""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.spectrum import ChannelChoice


class Capacity:
    """Every row is scaled to a limit of 1, and spans all the links of the network.

    Channels are alike, so a row's copies for the K channels are added up into one.
    """

    def __init__(self, method: Method, spectrum: ChannelChoice) -> None:
        links, count = method.problem.network.links, len(method.links)
        self._method, self._limit = method, method.limit * spectrum.channels
        self._spread = sp.csr_array(
            (np.ones(count), (np.arange(count), method.links)), shape=(count, len(links))
        )
        ends = np.concatenate(spectrum.ends)
        radios = sp.csr_array(
            (1 / spectrum.node_limit[ends], (ends, np.tile(method.links, 2))),
            shape=(len(spectrum.node_limit), len(links)),
        )
        cables = sp.eye_array(len(links), format="csr")[np.flatnonzero(links.wired)]
        self._local = sp.vstack([radios, cables], format="csr")
        self.local_rows: int = self._local.shape[0]  # these come first

    def usage(self, airtime: Floats) -> Floats:
        interference = self._method.row_sums(airtime[self._method.links]) / self._limit
        return np.asarray(np.r_[self._local @ airtime, interference])

    def rows(self, which: Ints) -> sp.csr_array:
        """`which` must be in rising order."""
        local, others = np.split(which, [np.searchsorted(which, self.local_rows)])
        others = others - self.local_rows
        scaled = self._method.rows(others).multiply(1 / self._limit[others, None])
        return sp.vstack([self._local[local], scaled @ self._spread], format="csr")
