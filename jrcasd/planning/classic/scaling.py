"""From the LP's rates to whole cells: divide, round down and place, as Al-Ayyoub and Gupta do.

No path carries more than its cells. Our bisection for a smaller divisor costs a placement a step.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from jrcasd.planning.classic.filling import Filling, cells_for
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.relaxation import airtime_of
from jrcasd.planning.classic.shortest import Way
from jrcasd.planning.classic.timetable import Timetable
from jrcasd.planning.classic.turns import Stop

_RESIDUE = 1e-9
_CLOSE_ENOUGH = 1.03  # between a divisor that places and one that does not


class Scaling:
    """A flow that is to be scaled down until it fits the frame. `spare` ways may join it later."""

    def __init__(
        self, method: Method, rates_mbps: Mapping[Way, float], spare: Iterable[Way] = ()
    ) -> None:
        self._method, self._problem, self.rates_mbps = method, method.problem, rates_mbps
        network = method.problem.network
        self._frame = network.frame
        self._slots = range(network.frame.reserved_slots, network.frame.slots)
        self._rules = method.rules(link for way in (*rates_mbps, *spare) for link in way.links)
        airtime = airtime_of(method.problem, rates_mbps)
        # The measured load: the smallest divisor that is sure to place.
        self.load = method.frames_needed(airtime[method.links])
        self.cable_load = float(np.max(airtime[network.links.wired], initial=0))
        limited = network.nodes.max_cells > 0
        at_nodes = method.spectrum.at_nodes(airtime[method.links])[limited]
        # The most of a node's table that the flow takes for each slot of the frame.
        self.table_load = float(np.max(at_nodes / network.nodes.max_cells[limited], initial=0))

    def safe_divisor(self) -> float:
        tables = self.table_load * self._frame.usable_slots
        return max(1.0, self.load, self.cable_load, tables)

    def rounded_down(self, slots: float) -> Filling:
        """Each hop of a path gets the whole cells that its airtime comes to in so many slots."""
        capacity = self._problem.network.links.capacity_mbps
        wired = self._problem.network.links.wired
        rates_mbps = {}
        for way, rate_mbps in self.rates_mbps.items():
            room = [
                math.floor(slots * rate_mbps / capacity[link] * (1 + _RESIDUE)) * capacity[link]
                for link in way.links
                if not wired[link]
            ]
            rates_mbps[way] = float(min([slots * rate_mbps, *room])) / self._frame.slots
        needed, frame_slots = self._cells_needed(rates_mbps), self._slots
        if self._method.literal:  # its frames can be far too long to keep a bit for each cell
            frame_slots = frame_slots[: math.ceil(self.load * slots) + self._method.subframes]
        return _carrying(self._method.place(self._rules, needed, frame_slots), needed, rates_mbps)

    def tightest(self, stop: Stop) -> Filling | None:
        """The flow under the smallest divisor found at which every link gets its cells."""
        low, high, best = max(1.0, self.cable_load), math.inf, None
        divisor, safe = low, self.safe_divisor()
        while high > low * _CLOSE_ENOUGH and divisor < 64 * safe and not stop():
            rates_mbps = {way: rate / divisor for way, rate in self.rates_mbps.items()}
            needed = self._cells_needed(rates_mbps)
            timetable = self._method.place_greedily(self._rules, needed, self._slots, give_up=True)
            if all(timetable.count(link) == count for link, count in needed.items()):
                high, best = divisor, (timetable, needed, rates_mbps)
            else:
                low = divisor
            divisor = math.sqrt(low * high) if best else max(safe, 4 * low)
        return _carrying(*best) if best else None

    def empty(self) -> Filling:
        return Filling(Timetable(self._rules, self._slots, self._method.spectrum.tuned))

    def _cells_needed(self, rates_mbps: Mapping[Way, float]) -> dict[int, int]:
        loads = _loads_mbps(rates_mbps).items()
        return {
            k: cells_for(self._problem, k, mbps) for k, mbps in loads if k in self._rules.position
        }


def _loads_mbps(rates_mbps: Mapping[Way, float]) -> dict[int, float]:
    loads: defaultdict[int, float] = defaultdict(float)
    for way, rate_mbps in rates_mbps.items():
        for link in way.links:
            loads[link] += rate_mbps
    return loads


def _carrying(
    timetable: Timetable, needed: Mapping[int, int], rates_mbps: Mapping[Way, float]
) -> Filling:
    """A path over a link that is short of cells runs at its bottleneck."""
    filling, loads = Filling(timetable), _loads_mbps(rates_mbps)
    short = {k: filling.room_mbps(k) / loads[k] for k in needed if timetable.count(k) < needed[k]}
    for way, rate_mbps in rates_mbps.items():
        if rate_mbps := rate_mbps * min(short.get(link, 1.0) for link in way.links):
            filling.carry(way, rate_mbps)
    for link in needed:
        filling.trim(link)
    return filling
