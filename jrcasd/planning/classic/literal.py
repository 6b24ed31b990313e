"""The literal form: divide by Al-Ayyoub and Gupta's constants, however little that leaves.

The divisor is never below the measured load, so one placement always fits.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jrcasd.model.plan import Plan
from jrcasd.planning.classic import single_path
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.scaling import Scaling
from jrcasd.planning.classic.shortest import Way


class Literal:
    def __init__(self, method: Method, rates_mbps: Mapping[Way, float], seed: int) -> None:
        self._method, self._network = method, method.problem.network
        divisor = method.paper_divisor()
        if self._network.policy.single_path and rates_mbps:
            paths = single_path.stripped(method.problem, rates_mbps)
            divisor *= single_path.inflation(method, paths)
            rates_mbps = single_path.draw(paths, np.random.default_rng(seed))
        self._scaling = scaling = Scaling(method, rates_mbps)
        # The measured load is higher after an unlucky draw, and where Thm 5 is wrong.
        self._divisor = max(divisor, scaling.load / method.subframes, scaling.cable_load)

    def plan(self, upper_bound: float) -> tuple[Plan, float]:
        """The plan, and what the LP's rates were divided by."""
        subframes, usable = self._method.subframes, self._network.frame.usable_slots
        divisor = max(self._divisor, self._scaling.table_load * usable / subframes)
        plan = self._scaling.rounded_down(usable // subframes / divisor).plan(upper_bound)
        routes, needed = list(plan.routes), self._slots_needed()
        for demand, slots in needed.items():
            if not routes[demand].rate_mbps:
                reason = self._reason(slots, max(needed.values()))
                routes[demand] = replace(routes[demand], unserved_reason=reason)
        return replace(plan, routes=tuple(routes)), divisor * subframes

    def _slots_for(self, rate_mbps: float, capacity_mbps: float) -> int:
        """The shortest frame in which this rate of the LP comes to one cell."""
        subframe = max(1, math.ceil(self._divisor * capacity_mbps / rate_mbps * (1 - 1e-10)))
        return self._network.frame.reserved_slots + self._method.subframes * subframe

    def _slots_needed(self) -> dict[int, int]:
        """By demand: the shortest frame in which one of its paths gets a cell on every hop."""
        links, needed = self._network.links, dict[int, int]()
        for (demand, hops), rate_mbps in self._scaling.rates_mbps.items():
            fastest = max((links.capacity_mbps[k] for k in hops if not links.wired[k]), default=0)
            slots = self._slots_for(rate_mbps, fastest)
            needed[demand] = min(slots, needed.get(demand, slots))
        return needed

    def _reason(self, slots: int, slots_for_all: int) -> str:
        subframe = (slots - self._network.frame.reserved_slots) / self._method.subframes
        if self._scaling.table_load * subframe > self._divisor:
            return "maxCells is too small for the paper's constants, whatever the frame"
        reason = f"the frame is too short for the paper's constants: this needs {slots} slots"
        return reason + f", and all demands need {slots_for_all}" * (slots_for_all > slots)
