"""What every interference model answers."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network

_MOST_CLIQUES = 16  # each may hold most of the links

HUGE = 1e30  # stands for infinity, which cannot be multiplied by 0


class Interference(ABC):
    """Radio links can share a slot and a channel when each is `workable`, and at each of them
    the `load` from all the others sums to at most 1."""

    additive = False  # whether links that fit in pairs can still fail together
    depends_on_links = False  # whether a link changes what the other links of its ends disturb

    def __init__(self, network: Network) -> None:
        self.network = network
        self.source, self.target = network.links.source, network.links.target

    @property
    def workable(self) -> Bools:
        """For each link, whether it gets through with the channel to itself."""
        return np.ones(len(self.source), dtype=bool)

    def load(self, senders: Ints, victims: Ints) -> Floats:
        """The part of each victim's tolerance that each sender uses up. Broadcasts.

        Infinite where the two share a node, so also from a link to itself.
        """
        u, v = self.source[victims], self.target[victims]
        w, x = self.source[senders], self.target[senders]
        shared = (u == w) | (u == x) | (v == w) | (v == x)
        return np.where(shared, np.inf, self._load_apart(senders, victims))

    def loads_by_receiver(self, senders: Ints, victims: Ints) -> list[Floats]:
        """As `load`, for each end of the victims that must hear. Each has its own sum."""
        return [self.load(senders, victims)]

    def load_table(self, senders: Ints, victims: Ints) -> Floats:
        """As `load`, senders by victims, but finite."""
        return np.minimum(self.load(senders[:, None], victims[None, :]), HUGE)

    def load_among(self, links: Ints) -> Floats:
        """The table of these links on each other, with none on itself."""
        load = self.load_table(links, links)
        np.fill_diagonal(load, 0.0)
        return load

    def conflicts(self, links: Ints) -> sp.csr_array:
        """Which of `links` can never share a slot and a channel, by position in `links`.

        Symmetric and boolean, with a full diagonal; rows are not sorted.
        """
        ends = self._ends(links)
        return sp.csr_array(ends @ ends.T + self._conflicts_apart(links))

    def conflicts_of(self, few: Ints, links: Ints) -> Bools:
        """As `conflicts`, but as a dense table of `few` by `links`."""
        some, every = few[:, None], links[None, :]
        return np.asarray((self.load(some, every) > 1) | (self.load(every, some) > 1))

    def cliques(self, links: Ints) -> sp.csr_array:
        """Rows of `links` that all conflict, where the model can tell without listing pairs."""
        return sp.csr_array((0, len(links)), dtype=bool)

    def failing(self, links: Ints) -> Bools:
        """Which of `links` lose their packets when all send in one slot on one channel."""
        failing = ~self.workable[links]
        for load in self.loads_by_receiver(links[:, None], links[None, :]):
            np.fill_diagonal(load, 0.0)
            failing |= np.minimum(load, HUGE).sum(axis=0) > 1
        return failing

    @abstractmethod
    def _load_apart(self, senders: Ints, victims: Ints) -> Floats:
        """`load` for links that share no node."""

    @abstractmethod
    def _conflicts_apart(self, links: Ints) -> sp.csr_array:
        """`conflicts` for links that share no node."""

    def _ends(self, links: Ints) -> sp.csr_array:
        return self._incidence(self.source[links]) + self._incidence(self.target[links])

    def _incidence(self, nodes: Ints) -> sp.csr_array:
        """One row for each entry of `nodes`, true in that node's column."""
        return pair_matrix(np.arange(len(nodes)), nodes, (len(nodes), len(self.network.nodes)))


def pair_matrix(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sp.csr_array:
    indexes = (rows.astype(np.int32), columns.astype(np.int32))
    return sp.csr_array((np.ones(len(rows), dtype=bool), indexes), shape=shape)


def node_cliques(adjacent: sp.csr_array) -> sp.csr_array:
    """Rows of nodes that are all adjacent, grown greedily until each node is in one."""
    start, count = adjacent.indptr, adjacent.shape[0]
    degree, is_covered = np.diff(start), np.zeros(count, bool)
    cliques: list[list[int]] = []
    for seed in np.argsort(-degree)[: np.count_nonzero(degree)].tolist():
        if is_covered[seed] or len(cliques) == _MOST_CLIQUES:
            continue
        cliques.append([seed])
        left = adjacent.indices[start[seed] : start[seed + 1]]
        while len(left := left[left != cliques[-1][-1]]):
            cliques[-1].append(node := int(left[degree[left].argmax()]))
            left = left[np.isin(left, adjacent.indices[start[node] : start[node + 1]])]
        is_covered[cliques[-1]] = True
    rows = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
    nodes = np.array([node for clique in cliques for node in clique], np.int64)
    return pair_matrix(rows, nodes, (len(cliques), count))


class PairSet:
    """Ordered pairs of indexes below `size`, for look-ups that broadcast."""

    def __init__(self, first: Ints, second: Ints, size: int) -> None:
        self._size = size
        keys = first.astype(np.int64) * size + second
        self._order = np.r_[np.argsort(keys), -1]
        self._keys = np.r_[keys[self._order[:-1]], np.iinfo(np.int64).max]

    def find(self, first: Ints, second: Ints) -> Ints:
        """Where each pair stood in the constructor's arguments, or -1."""
        wanted = first.astype(np.int64) * self._size + second
        at = np.searchsorted(self._keys, wanted)
        return np.where(self._keys[at] == wanted, self._order[at], -1)

    def has(self, first: Ints, second: Ints) -> Bools:
        return self.find(first, second) >= 0
