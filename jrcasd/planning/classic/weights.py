"""SINR by weights (Al-Ayyoub and Gupta, Thm 5 and 11), corrected to make its schedules valid.

A weight is an affectance, capped at 1: the part of a receiver's tolerance that one sender uses up.
The rows are dense, so time is quadratic in the links; they are worked out in blocks.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.classic.cell_sets import members
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.rules import SharingRules, Sums
from jrcasd.planning.classic.timetable import Timetable
from jrcasd.planning.classic.turns import Stop
from jrcasd.planning.problem import Problem

_WEIGHTS_AT_ONCE = 1_000_000


class Weights(Method):
    def __init__(self, problem: Problem, links: Ints, stop: Stop) -> None:
        super().__init__(problem, links)
        self._every, self._load = np.arange(len(links)), SharingRules(problem, links.tolist()).load
        # Eq 29, C: a sender sends on one link at a time, so only its heaviest counts.
        by_sender = np.argsort(self.spectrum.ends[0], kind="stable")
        starts = np.flatnonzero(np.diff(self.spectrum.ends[0][by_sender], prepend=-1))
        self._most = np.ones(len(links))
        for victims, weights in self._blocks(by_sender, self._every):
            self._most[victims] = np.maximum.reduceat(weights, starts).sum(axis=0).clip(1)
        self.order = np.argsort(-self._most, kind="stable")
        self.constant = float(self._most.max(initial=1)) + 1
        if self.literal:
            self._most[:] = self.constant - 1
        self.limit = self._most + 1  # Eq 30, times C

    def rows(self, which: Ints) -> sp.csr_array:
        rows = self._weights(self._every, which).T
        rows[np.arange(len(which)), which] = self._most[which]
        return sp.csr_array(rows)

    def row_sums(self, airtime: Floats) -> Floats:
        sums, used = self._most * airtime, np.flatnonzero(airtime)
        for victims, weights in self._blocks(used, self._every):
            sums[victims] += airtime[used] @ weights
        return sums

    def frames_needed(self, airtime: Floats) -> float:
        """The paper counts what a link suffers. What it does to others blocks cells too."""
        blocked, used = airtime.astype(float), np.flatnonzero(airtime)
        for victims, weights in self._blocks(used, used):
            blocked[victims] += airtime[used] @ weights
            blocked[used] += weights @ airtime[victims]
        return self._longest_wait(airtime, blocked)

    def path_overlap(self, paths: Iterable[Floats]) -> float:
        return 2 * (self.constant - 1)  # Eq 36

    def place(self, rules: SharingRules, needed: Mapping[int, int], slots: range) -> Timetable:
        """Place by weights in both directions, then move whatever later arrivals have broken.

        A broken link has weights of 1 or more where it is, and under 1 where it goes. So the total
        weight within cells falls with every move, and the moves come to an end.
        """
        mutual = self.place_greedily(_MutualRules(self.problem, rules.position), needed, slots)
        assert mutual.sums
        while broken := mutual.sums.first_failing():
            link, cell = int(rules.links[broken[0]]), broken[1]
            mutual.take(link, cell)
            mutual.place(link)
        timetable = Timetable(rules, slots, self.spectrum.tuned)
        for link in rules.position:
            for cell in members(mutual.held(link)):
                timetable.put(link, cell)
        return timetable

    def _weights(self, senders: Ints, victims: Ints) -> Floats:
        weights = np.minimum(self._load(senders[:, None], victims[None, :]), 1.0)
        return np.where(senders[:, None] == victims[None, :], 0.0, weights)

    def _blocks(self, senders: Ints, victims: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Sender x victim, for a few victims at a time."""
        step = 1 + _WEIGHTS_AT_ONCE // max(1, len(senders))
        for start in range(0, len(victims), step):
            some = victims[start : start + step]
            yield some, self._weights(senders, some)


class _MutualRules(SharingRules):
    def new_sums(self) -> Sums:
        return _MutualSums(self.load)


class _MutualSums(Sums):
    def _admits(self, received: Floats, cell_of: Ints, caused: Floats, suffered: Floats) -> Bools:
        return np.asarray(received + np.bincount(cell_of, caused, len(received)) < 1)
