"""The best tunings of one district, for each number of radios that change.

Where there are few, all are tried. Otherwise: simulated annealing (Kirkpatrick et al., 1983). A
move takes a radio to another channel, along with some of those that it exchanges traffic with, as
a Kempe chain does in graph colouring. The protocol then routes afresh.
"""

import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Ints
from jrcasd.planning.contention.unmanaged.districts import Crowding, District
from jrcasd.planning.core.budget import Budget

MOVES_PER_RADIO = 100  # in a round
_MOVES_PER_CHANGE = 200  # in a run
_FEW = 2500
_HOTTEST, _COLDEST = 0.3, 0.01  # in the logarithm of the cost
_HEAT_OF_ONE = 10.0  # the fewer radios may change, the more each of them moves the cost
_CHAINS = 1, 1, 2, 2, 3, 5, 8, 1000  # the most radios of a move
_PRICE_OF_ALL, _PRICE_OF_ONE = 0.4, 0.04  # the part of the cost that changing radios must save


class RatedTunings(NamedTuple):
    crowding: Crowding  # with the price of its changes
    tunings: Ints


class RetuningSearch:
    """`allowed` is by the district's radios. `best` is by the number that change."""

    def __init__(self, district: District, allowed: Bools, most: int, seed: int) -> None:
        self._district, self._most, self._random = district, most, random.Random(seed)
        graph, count = district.graph, len(district.radios)
        self._choices = [np.flatnonzero(own).tolist() for own in allowed]
        self._beside = [np.flatnonzero(graph.node[:count] == node) for node in graph.node[:count]]
        self._near: dict[int, list[int]] = defaultdict(list)
        for one, other in graph.ends[:, graph.ends[0] < count].T.tolist():
            self._near[one].append(other)
        self._price = min(_PRICE_OF_ALL / max(count, 1), _PRICE_OF_ONE)
        self.best: dict[int, RatedTunings] = {}
        self._energy(district.today)
        ways = np.ones(1)  # by the number of changes
        for own in self._choices:
            ways = np.minimum(np.convolve(ways, [1, max(len(own) - 1, 0)])[: most + 1], _FEW + 1)
        self.is_complete = bool(ways.sum() <= _FEW)

    def run(self, moves: int, budget: Budget) -> None:
        """Cools over these moves, or faster if the budget ends first."""
        if self.is_complete:
            for tunings in itertools.takewhile(lambda _: not budget.spent(), self._all()):
                if not self._clashes(tunings):
                    self._energy(tunings)
            return
        # Under a tight limit the best changes are far apart, and short runs find more of them.
        is_limited = self._most < len(self._choices)
        runs = max(is_limited * moves // (_MOVES_PER_CHANGE * self._most), 1)
        for _ in range(runs):
            if not budget.spent():
                self._anneal(moves // runs, budget.part(1.0))
        self._prune()

    def _prune(self) -> None:
        """Takes back the changes that do not pay, which a short run leaves behind."""
        now, today = (
            min(self.best.values(), key=lambda each: each.crowding).tunings,
            self._district.today,
        )
        energy, count = self._energy(now), len(now) + 1
        while len(changed := np.flatnonzero(now != today)) < count:
            count = len(changed)
            for radio in changed.tolist():
                trial = np.where(np.arange(len(now)) == radio, today, now)
                if not self._clashes(trial) and (found := self._energy(trial)) <= energy:
                    now, energy = trial, found

    def _anneal(self, moves: int, budget: Budget) -> None:
        now = self._district.today
        hottest = max(_HOTTEST, _HEAT_OF_ONE / min(self._most, len(now)))
        energy, busy = self._energy(now), self._district.busy_lanes().tolist()
        for move in range(moves):
            if budget.spent():
                break
            heat = hottest * (_COLDEST / hottest) ** max(move / moves, budget.part_used())
            if (trial := self._moved(now, busy)) is None:
                continue
            if (found := self._energy(trial)) <= energy + heat * self._random.expovariate(1):
                now, energy, busy = trial, found, self._district.busy_lanes().tolist()

    def _all(self) -> Iterator[Ints]:
        today = self._district.today
        others = [
            [c for c in own if c != now] for own, now in zip(self._choices, today, strict=True)
        ]
        movable = [radio for radio, own in enumerate(others) if own]
        for count in range(1, min(self._most, len(movable)) + 1):
            for radios in itertools.combinations(movable, count):
                for channels in itertools.product(*(others[radio] for radio in radios)):
                    tunings = today.copy()
                    tunings[list(radios)] = channels
                    yield tunings

    def _clashes(self, tunings: Ints) -> bool:
        changed = np.flatnonzero(tunings != self._district.today).tolist()
        return not all(self._is_free(tunings, radio, tunings[radio]) for radio in changed)

    def _is_free(self, tunings: Ints, radio: int, channel: int) -> bool:
        """Two radios of one node on overlapping channels would only deafen each other."""
        overlaps = self._district.graph.overlaps[channel]
        beside = (tunings[other] for other in self._beside[radio] if other != radio)
        return not any(other >= 0 and overlaps[other] for other in beside)

    def _energy(self, tunings: Ints) -> float:
        if (found := self._district.crowding(tunings)) is None:
            return math.inf
        count = int(np.count_nonzero(tunings != self._district.today))
        found = Crowding(found.unrouted, found.cost * math.exp(self._price * count))
        if count not in self.best or found < self.best[count].crowding:
            self.best[count] = RatedTunings(found, tunings)
        return 10 * found.unrouted + math.log(found.cost)

    def _moved(self, now: Ints, busy: list[list[int]]) -> Ints | None:
        rng, today = self._random, self._district.today
        barred, first = -1, rng.randrange(len(now))
        if busy and rng.random() < 0.7:
            first, barred = rng.sample(busy[int(len(busy) * rng.random() ** 2)], 2)
            barred = rng.choice((barred, -1))
        free = [c for c in self._choices[first] if c != now[first] and self._is_free(now, first, c)]
        if not free:
            return None
        channel = rng.choice(free)
        near = self._near
        if rng.random() < 0.8:
            near = defaultdict(list)
            for one, other in busy:
                near[one].append(other)
                near[other].append(one)
        trial, chain, size = now.copy(), [first], min(rng.choice(_CHAINS), self._most)
        for radio in chain:
            may = channel in self._choices[radio] and self._is_free(trial, radio, channel)
            if size and may and trial[radio] == now[first] and radio != barred:
                trial[radio], size = channel, size - 1
                chain += rng.sample(near[radio], len(near[radio]))
        if trial[first] == now[first]:
            return None
        earlier = np.flatnonzero((trial != today) & (trial == now)).tolist()
        if (excess := int(np.count_nonzero(trial != today)) - self._most) > 0:
            undone = rng.sample(earlier, rng.randint(excess, len(earlier)))
            trial[undone] = today[undone]
            return None if self._clashes(trial) else trial
        return trial
