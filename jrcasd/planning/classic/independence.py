"""The interference degree (Al-Ayyoub and Gupta, Def 2): how many rivals can all send at once.

Maximum independent set, by branch and bound with greedy clique covers. The steps for a link are
capped, and the answer never errs low. Sets of links are ints, one bit for each link.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Ints

_STEPS_FOR_A_LINK = 2000  # links put into cliques, before the search settles for a bound


class ConflictSets:
    def __init__(self, conflicts: sp.csr_array) -> None:
        """Cliques grow in the order of the rows, so neighbours should have nearby numbers."""
        self._rivals = []
        row = np.zeros(conflicts.shape[0], dtype=bool)
        for start, end in zip(conflicts.indptr, conflicts.indptr[1:], strict=False):
            row[:] = False
            row[conflicts.indices[start:end]] = True
            self._rivals.append(int.from_bytes(np.packbits(row, bitorder="little"), "little"))
        self._steps_left = 0

    def earlier_rivals(self, order: Ints) -> list[int]:
        """For each link, the rivals that come before it in this order."""
        sets, earlier = [0] * len(order), 0
        for link in order.tolist():
            sets[link] = self._rivals[link] & earlier
            earlier |= 1 << link
        return sets

    def clique_around(self, link: int) -> list[int]:
        """Links that all conflict with each other. Higher numbers join first."""
        clique, fitting = [link], self._rivals[link] ^ 1 << link
        while fitting:
            clique.append(link := fitting.bit_length() - 1)
            fitting = fitting & self._rivals[link] ^ 1 << link
        return clique

    def bound(self, links: int) -> int:
        """No more of these links can send at once: a clique holds at most one that does."""
        return len(self._cover(links))

    def degree(self, links: int) -> int:
        """The most of these links that can send at once: exact, or else a bound from above."""
        self._steps_left = _STEPS_FOR_A_LINK
        return self._search(links, 0)

    def _search(self, links: int, to_beat: int) -> int:
        """Branch and bound. The answer is never below `to_beat`."""
        cliques = self._cover(links)
        self._steps_left -= links.bit_count()
        while len(cliques) > to_beat:
            if self._steps_left < 0:
                return len(cliques)
            link = cliques[-1].pop()
            if not cliques[-1]:
                cliques.pop()
            to_beat = 1 + self._search(links & ~self._rivals[link], max(0, to_beat - 1))
            links ^= 1 << link
        return to_beat

    def _cover(self, links: int) -> list[list[int]]:
        cliques, rivals = [], self._rivals
        while fitting := links:
            clique = []
            while fitting:
                link = fitting.bit_length() - 1
                clique.append(link)
                links ^= 1 << link
                fitting &= rivals[link] & links
            cliques.append(clique)
        return cliques
