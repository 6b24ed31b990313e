"""Pairwise interference (Al-Ayyoub and Gupta, Thm 1, 2 and 9).

Each link has a row with its rivals that are placed before it, which every schedule keeps within the
link's interference degree. The rows have one entry per conflict.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from jrcasd.interference.geometry import distance_m
from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.classic.independence import ConflictSets
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.plane import points_m
from jrcasd.planning.classic.turns import Stop
from jrcasd.planning.problem import Problem

_ALWAYS_COVERED = 5_000_000  # conflicts; with more, the clock may end the search for cliques


class PairwiseLp(Method):
    def __init__(self, problem: Problem, links: Ints, stop: Stop) -> None:
        super().__init__(problem, links)
        conflicts = problem.interference.conflicts(links)
        self.order, degree = _best_order(conflicts, self._orders(conflicts), stop)
        self.constant = float(degree.max(initial=1))
        self.limit = np.full(len(links), self.constant) if self.literal else degree.astype(float)
        turn, (link, rival) = np.argsort(self.order), conflicts.tocoo().coords
        counts = turn[rival] <= turn[link]
        entries = np.ones(counts.sum()), (link[counts], rival[counts])
        self._matrix = sp.csr_array(entries, shape=conflicts.shape)  # Eq 20

    def frames_needed(self, airtime: Floats) -> float:
        return self._longest_wait(airtime, self.row_sums(airtime))

    def _orders(self, conflicts: sp.csr_array) -> Iterator[Ints]:
        """A sweep across the plane, the longest links first, and the most hemmed in first."""
        nodes, (source, target) = self.problem.network.nodes, self.spectrum.ends
        middle = (points_m(nodes)[source] + points_m(nodes)[target]) / 2
        if len(middle) and not np.isnan(middle).any():
            yield np.lexsort((middle[:, 1], middle[:, 0]))
            yield np.argsort(-distance_m(nodes, source, target), kind="stable")
        elif len(middle):
            yield reverse_cuthill_mckee(conflicts, symmetric_mode=True)  # a sweep without places
        yield np.argsort(-np.diff(conflicts.indptr), kind="stable")


def _best_order(conflicts: sp.csr_array, orders: Iterator[Ints], stop: Stop) -> tuple[Ints, Ints]:
    """The order with the lowest interference degree, and each link's degree in it."""
    first = next(orders)
    sets, number = ConflictSets(conflicts[first][:, first]), np.argsort(first)

    def bound(links: int) -> int:
        is_late = conflicts.nnz > _ALWAYS_COVERED and stop()
        return links.bit_count() if is_late else sets.bound(links)

    def bounded(order: Ints) -> tuple[Ints, Ints]:
        return order, np.array([bound(s) for s in sets.earlier_rivals(number[order])], int)

    tried = [bounded(first), *(bounded(order) for order in orders if not stop())]
    order, degree = min(tried, key=lambda each: (each[1].max(initial=0), each[1].sum()))
    earlier = sets.earlier_rivals(number[order])
    for link in np.argsort(-degree, kind="stable").tolist():
        if degree[link] <= 1 or stop():
            break
        degree[link] = sets.degree(earlier[link])
    return order, degree[number].clip(1)
