"""The default form, our own: divide by the measured load, or by less, and fill what is left.

The first result keeps the paper's guarantee. The search for better ones ends with the time limit.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from jrcasd.planning.classic import single_path
from jrcasd.planning.classic.filling import Filling, must_serve_all
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.relaxation import airtime_of
from jrcasd.planning.classic.scaling import Scaling
from jrcasd.planning.classic.shortest import Way, airtime_cost, cheapest_ways
from jrcasd.planning.classic.turns import Clock, Stop, all_together, best_first, one_by_one

_DRAWS = 16


class Measured:
    def __init__(
        self, method: Method, rates_mbps: Mapping[Way, float], seed: int, clock: Clock
    ) -> None:
        self._problem, self._clock = method.problem, clock
        problem = method.problem
        if problem.network.policy.single_path:
            rates_mbps = _lightest_draw(method, rates_mbps, seed, clock.stopper(0.2))
        served = {way.demand for way in rates_mbps}
        spare = [w for w in cheapest_ways(problem, airtime_cost(problem)) if w.demand not in served]
        self._ways = best_first(problem, [*rates_mbps, *spare])
        self._scaling = Scaling(method, rates_mbps, spare)
        self.divisor = self._scaling.safe_divisor()

    def fillings(self) -> Iterator[Filling]:
        """Valid results. The first is the one that the guarantee is about."""
        scaling, clock = self._scaling, self._clock
        sure = scaling.rounded_down(self._problem.network.frame.usable_slots / self.divisor)
        if not must_serve_all(self._problem):
            yield self._filled(sure, clock.stopper(0.6, least=0.2))
        else:
            yield self._filled(sure, clock.stopper(0.1))
            # Rounding down starves the small demands. Here each gets a cell before any gets two.
            even, stop = scaling.empty(), clock.stopper(0.5, least=0.2)
            all_together(even, self._split(), stop)
            yield self._filled(even, stop)
        if tight := scaling.tightest(clock.stopper(0.7)):
            yield self._filled(tight, clock.stopper())

    def _filled(self, filling: Filling, stop: Stop) -> Filling:
        if must_serve_all(self._problem) and not stop():
            all_together(filling, self._split(), stop)
        one_by_one(filling, self._ways, stop)
        return filling

    def _split(self) -> dict[Way, float]:
        """The part of its demand that each way takes in the LP."""
        rates_mbps = {way: self._scaling.rates_mbps.get(way, 1.0) for way in self._ways}
        totals: defaultdict[int, float] = defaultdict(float)
        for way, rate_mbps in rates_mbps.items():
            totals[way.demand] += rate_mbps
        return {way: rate_mbps / totals[way.demand] for way, rate_mbps in rates_mbps.items()}


def _lightest_draw(
    method: Method, rates_mbps: Mapping[Way, float], seed: int, stop: Stop
) -> dict[Way, float]:
    problem, rng = method.problem, np.random.default_rng(seed)
    paths = single_path.stripped(problem, rates_mbps)
    drawn: list[tuple[float, dict[Way, float]]] = []
    while not drawn or (len(drawn) < _DRAWS and not stop()):
        flow = single_path.draw(paths, rng)
        airtime = airtime_of(problem, flow)
        cables = airtime[problem.network.links.wired].max(initial=0)
        drawn.append((max(method.frames_needed(airtime[method.links]), cables), flow))
    return min(drawn, key=lambda each: each[0])[1]
