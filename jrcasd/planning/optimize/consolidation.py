"""Fewer and shorter paths for a finished search, at nearly the same value.

A homotopy of our own: the charges of `path_merging` double from stage to stage. A stage reroutes
every path, and fits the flows into the frame again. Where that fails, the charges and the rates
give way a little. The result fits its cells, serves as many, and keeps `LEAST_VALUE`. A stage costs
a path search for each path, and a bounded number of moves for each busy arc.
"""

from collections.abc import Iterator

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.ejection import CellValues
from jrcasd.planning.core.link_loads import LinkLoads
from jrcasd.planning.core.paths import Flows, distances
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.local_search import path_merging
from jrcasd.planning.optimize.local_search.search_state import SearchState
from jrcasd.planning.optimize.relaxation.cutting_planes import typical_price
from jrcasd.planning.optimize.relaxation.path_equilibration import Utility
from jrcasd.planning.optimize.solution import Solution, score_of
from jrcasd.planning.route_quality import LEAST_VALUE, RouteQuality, most_hops

# In units of a typical cell's price:
_PATH_CHARGES = 1.0, 2.0, 4.0, 8.0, 16.0, 32.0
_HOP_CHARGE = 0.05
_DETOUR_IN_PATHS = 5.0
_PRICE_WEIGHT = 0.5  # the bound's prices count for less than the search's own would
_PULL = 0.5  # of the anchors

_MOVES = 20  # in one try, for each busy arc
_TRIES = 4  # in a stage
_STEP = 0.005  # of the fair share, given up after each try that fails


class Consolidation:
    def __init__(self, incumbent: Incumbent, random: np.random.Generator) -> None:
        self._incumbent, self._data, self._random = incumbent, incumbent.data, random
        self.most_hops = most_hops(distances(self._data, np.ones(self._data.arcs)))

    def of(self, start: Solution, budget: Budget) -> Solution:
        best, had = start, score_of(self._data, start.flows)
        if self._quality(start.flows).is_plain or budget.spent():
            return start
        for found in self._stages(start, budget):
            score = score_of(self._data, found.flows)
            if score.served < had.served or score.value < LEAST_VALUE * had.value:
                break
            if self.worth(found) >= self.worth(best) * (1 - 1e-9):
                best = found
            quality = self._quality(found.flows)
            if quality.is_plain or (best is not found and quality.discount == 1):
                break
        return best

    def worth(self, solution: Solution) -> float:
        return score_of(self._data, solution.flows).value * self._quality(solution.flows).discount

    def _quality(self, flows: Flows) -> RouteQuality:
        return RouteQuality.of(flows.commodity, np.diff(flows.start), self.most_hops)

    def _stages(self, start: Solution, budget: Budget) -> Iterator[Solution]:
        data = self._data
        state = MergingState(data, start, self._prices(start), self._random)
        state.scheduler = self._incumbent.anchors.applied_to(state.scheduler, _PULL)
        if data.fair:  # what lies above the smallest share is handed out again afterwards
            owed_mbps = score_of(data, start.flows).value * data.fair_mbps
            state.slow_down(np.minimum(owed_mbps / np.maximum(state.rates, 1e-300), 1.0))
        moves = _MOVES * max(int(np.count_nonzero(state.held)), 100)
        for charge in _PATH_CHARGES:
            state.charge(charge, self.most_hops)
            state.reroute_all(budget)
            for failures in range(1, _TRIES + 1):
                if state.make_feasible(moves, budget.part(0.35)):
                    break
                state.charge(charge / 2**failures, self.most_hops)
                state.slow_down(np.full(len(data.demands), 1 - _STEP * data.fair))
            yield (solution := state.solution())
            if budget.spent():
                return
            state.set_flows(solution.flows)

    def _prices(self, solution: Solution) -> Floats:
        data, prices = self._data, self._incumbent.proof.cell_prices
        typical = typical_price(prices, solution.flows.loads(data.arcs) / data.cell_mbps)
        return prices * (_PRICE_WEIGHT / typical)


class MergingState(SearchState):
    """`charge` comes first."""

    def charge(self, per_path: float, most_hops: Floats) -> None:
        per_detour = _DETOUR_IN_PATHS * per_path
        self._per_path, self._tolled = per_path, self.terms.per_mbps.copy()
        self._charges = path_merging.Charges(
            _HOP_CHARGE, per_detour, most_hops, self.terms.per_mbps
        )

    def slow_down(self, part: Floats) -> None:
        """To this part of its rate, for each commodity."""
        flows = self.flows
        self.set_flows(flows._replace(mbps=flows.mbps * part[flows.commodity]))

    def reroute_all(self, budget: Budget) -> None:
        """The thinnest paths first, so that they join the others. Tidying the pool would renumber
        them, so the rest wait for the next stage if it fills up."""
        self.set_flows(flows := self.flows)
        order = np.argsort(flows.mbps / self.rates[flows.commodity], kind="stable")
        for some in np.array_split(order, len(order) // 256 + 1):
            if not budget.spent():
                path_merging.reroute_paths(self._charged(), self._charges, some)

    def _move(self, values: CellValues, utility: Utility | None, moves: int) -> int:
        link_loads = self._charged()
        return path_merging.make_feasible(self.scheduler, link_loads, values, self._charges, moves)

    def _charged(self) -> LinkLoads:
        costs = self._link_loads.costs._replace(per_mbps=self._tolled)
        return self._link_loads._replace(costs=costs, path_penalty=self._per_path)
