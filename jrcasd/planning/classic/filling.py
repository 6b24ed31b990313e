"""Progressive filling (Bertsekas and Gallager, 1992), adding a cell wherever a link runs full.

Rates rise along fixed ways, and never exceed the cells placed. Each event is a heap operation and
at most one placement.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.model.plan import Path, Plan
from jrcasd.model.policy import Objective
from jrcasd.planning.assemble import assemble, grant, value_of
from jrcasd.planning.classic.shortest import Way
from jrcasd.planning.classic.timetable import Timetable
from jrcasd.planning.problem import Problem

_RESIDUE = 1e-9  # relative: what rounding errors leave of a full link or a met demand


def must_serve_all(problem: Problem) -> bool:
    policy = problem.network.policy
    return policy.objective is Objective.FAIR or policy.fairness_ratio > 0


def cells_for(problem: Problem, link: int, load_mbps: float) -> int:
    return math.ceil(load_mbps / float(problem.cell_mbps[link]) * (1 - _RESIDUE))


class Filling:
    """A timetable and the traffic that it carries."""

    def __init__(self, timetable: Timetable) -> None:
        self.timetable, self.problem = timetable, timetable.rules.problem
        self.asked_mbps: Floats = self.problem.network.demands.rate_mbps
        self.rates_mbps: Floats = np.where(self.problem.local, self.asked_mbps, 0.0)
        self.carried_mbps: defaultdict[Way, float] = defaultdict(float)
        self.load_mbps: defaultdict[int, float] = defaultdict(float)

    def room_mbps(self, link: int) -> float:
        links = self.problem.network.links
        if links.wired[link]:
            return float(links.capacity_mbps[link])
        return self.timetable.count(link) * float(self.problem.cell_mbps[link])

    def carry(self, way: Way, rate_mbps: float) -> None:
        self.carried_mbps[way] += rate_mbps
        self.rates_mbps[way.demand] += rate_mbps
        for link in way.links:
            self.load_mbps[link] += rate_mbps

    def rise(
        self,
        pace: Mapping[Way, float],
        limit_mbps: Floats,
        stop: Callable[[], bool],
        growth: float = 0.0,
    ) -> None:
        """Raise these ways together, each at its pace, until each is blocked or at its limit.

        Limits are by demand. `stop` is heeded once every way that can carry something does.
        A full link gets one more cell, or `growth` times those it has: quicker, but less even.
        """
        _Rise(self, pace, limit_mbps, growth).run(stop)

    def trim(self, link: int) -> None:
        """Free the cells that the link's traffic does not need."""
        if link in self.timetable.rules.position:
            self.timetable.trim(link, cells_for(self.problem, link, self.load_mbps[link]))

    def worth(self) -> tuple[int, float, float]:
        """For comparing: demands served where all must be, the objective, then throughput."""
        rates_mbps = grant(self.problem, self.rates_mbps)
        served = int(np.count_nonzero(rates_mbps))
        value = float(f"{value_of(self.problem, rates_mbps):.9g}")
        return served if must_serve_all(self.problem) else 0, value, float(rates_mbps.sum())

    def plan(self, upper_bound: float) -> Plan:
        paths = defaultdict(list)
        for (demand, links), rate_mbps in self.carried_mbps.items():
            paths[demand].append(Path(self.problem.path_nodes(list(links)), rate_mbps))
        return assemble(self.problem, self.timetable.cells(), paths, upper_bound)


class _Rise:
    """Each rising way gains level x pace. Events are the levels at which something runs full."""

    def __init__(
        self, filling: Filling, pace: Mapping[Way, float], limit_mbps: Floats, growth: float
    ) -> None:
        self._filling, self._limit_mbps, self._growth = filling, limit_mbps, growth
        self._pace = {way: speed for way, speed in pace.items() if speed > 0}
        # What can run full: a link, or a demand (written ~demand).
        self._rising: defaultdict[int, dict[Way, float]] = defaultdict(dict)
        for way, speed in self._pace.items():
            for place in (~way.demand, *way.links):
                self._rising[place][way] = speed
        self._speed = {place: sum(ways.values()) for place, ways in self._rising.items()}
        self._level = 0.0

    def run(self, stop: Callable[[], bool]) -> None:
        # Ties go to the way that was named first, so that whole ways get their first cells.
        events = [(self._full_at(place), turn, place) for turn, place in enumerate(self._rising)]
        heapq.heapify(events)
        while events and self._pace:
            level, turn, place = heapq.heappop(events)
            if not self._rising[place]:
                continue
            if self._full_at(place) <= level:  # else ways have stopped since, and it comes later
                self._level = max(self._level, level)
                if self._level > 0 and stop():
                    self._halt(list(self._pace))
                elif not self._widen(place):
                    self._halt(list(self._rising[place]))
            if self._rising[place]:
                heapq.heappush(events, (self._full_at(place), turn, place))

    def _full_at(self, place: int) -> float:
        filling = self._filling
        if place < 0:
            room, used = float(self._limit_mbps[~place]), float(filling.rates_mbps[~place])
        else:
            room, used = filling.room_mbps(place), filling.load_mbps[place]
        if room - used <= _RESIDUE * room:
            return 0.0
        # A demand that is met just as its links run full must not get cells that it cannot use.
        return (room - used) / self._speed[place] * (1 if place < 0 else 1 + _RESIDUE / 4)

    def _widen(self, place: int) -> bool:
        timetable = self._filling.timetable
        if place not in timetable.rules.position:
            return False
        return timetable.place(place, max(1, int(self._growth * timetable.count(place)))) > 0

    def _halt(self, ways: list[Way]) -> None:
        filling, touched = self._filling, set()
        for way in ways:
            filling.carry(way, self._level * self._pace.pop(way))
            for place in (~way.demand, *way.links):
                del self._rising[place][way]
                touched.add(place)
        for place in touched:
            self._speed[place] = sum(self._rising[place].values())
            if not self._rising[place]:
                filling.trim(place)
