"""A solution laid out for the kernels to work on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.ejection import CellValues
from jrcasd.planning.core.link_loads import is_pool_full, new_link_loads
from jrcasd.planning.core.occupancy import holdings, untuned_arcs
from jrcasd.planning.core.paths import Flows, Paths
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.core.shortest_paths import whole_cells
from jrcasd.planning.optimize.local_search import greedy_augmentation, min_conflicts
from jrcasd.planning.optimize.local_search.greedy_augmentation import NewPaths
from jrcasd.planning.optimize.local_search.rate_lp import cut_to_fit
from jrcasd.planning.optimize.relaxation.path_equilibration import Utility
from jrcasd.planning.optimize.solution import Solution

# In units of a typical cell's price:
_LEAST_PRICE = 0.1
_TOLL = 0.05  # for the part of a cell that a flow fills
_HELD_CELL = 0.3  # for a further cell that the arc already holds; a missing one adds its weight
_SLOPE = 0.05  # so that an arc that is far short comes first
_SPARE_CELL = 0.01

_MEMORY = 0.98  # the part of its added weight that an arc keeps over one move per busy arc
_MOVES_AT_ONCE = 1000
# A search is given up when twice the moves leave this part of more than a few cells missing.
_HOPELESS, _FEW_CELLS = 0.85, 15


class CostTerms(NamedTuple):
    """As in `ArcCosts`."""

    per_mbps: Floats
    per_cell: Floats
    per_missing_cell: Floats


class SearchState:
    """Its flows may need more cells than are held; those of `solution()` never do."""

    def __init__(
        self,
        data: ProblemData,
        solution: Solution,
        prices: Floats,
        random: np.random.Generator,
    ) -> None:
        """`prices` are for a cell of each arc, and about 1 where it matters."""
        self.data, self.random, self.tuning = data, random, solution.tuning
        self.scheduler = solution.scheduler(data, random)
        self.held: Ints = self.scheduler.occupancy.held
        self.closed = np.zeros(data.arcs)
        self.closed[untuned_arcs(data, self.scheduler.occupancy)] = np.inf
        self.floor = prices + _LEAST_PRICE * data.footprint
        self.weights = self.floor.copy()
        per_mbps = self.closed + _TOLL * self.floor / data.cell_mbps
        self.terms = CostTerms(per_mbps, _HELD_CELL * self.floor, self.weights)
        self.moves = 0
        self.new_paths = NewPaths(0.0, 0.0, np.full(len(data.demands), np.inf))  # for `augment`
        self.set_flows(solution.flows)

    @property
    def flows(self) -> Flows:
        return self._paths.flows.used()

    @property
    def rates(self) -> Floats:
        return self._link_loads.rate_mbps

    @property
    def shortfall(self) -> int:
        return int(np.maximum(self._link_loads.needed - self.held, 0).sum())

    def set_flows(self, flows: Flows) -> None:
        self._paths = Paths(self.data, flows)
        self._link_loads = new_link_loads(self._paths, self.terms, self.data.cell_mbps, self.held)

    def solution(self, lean: bool = False, spare: int = 0) -> Solution:
        """If `lean`, without the cells that no flow needs, but an arc in use may keep `spare`."""
        data = self.data
        flows = cut_to_fit(self.flows, data.room_mbps(self.held))
        most = None
        if lean:  # an arc's fixed cells are its first
            needed = whole_cells(flows.loads(data.arcs) + data.reserved_mbps, data.cell_mbps)
            needed = np.maximum(needed, spare * (needed > 0))
            most = np.maximum(needed.astype(int), np.bincount(data.fixed_cells[0], None, data.arcs))
        return Solution(self.tuning, holdings(data, self.scheduler.occupancy, most), flows)

    def admit(self, amount_mbps: Floats) -> None:
        """Route this much more for each commodity, whether or not there are cells for it."""
        order = self.random.permutation(np.flatnonzero(amount_mbps > 0))
        self._repeat(
            len(order), lambda at: min_conflicts.admit(self._link_loads, order[at:], amount_mbps)
        )

    def admit_value(self, utility: Utility, value: float, units: int) -> None:
        """The same, in units of this value, for the commodities that it costs least."""
        rng = self.scheduler.rng
        self._repeat(
            units,
            lambda at: min_conflicts.admit_value(self._link_loads, utility, value, units - at, rng),
        )

    def augment(self, order: Ints, extra_mbps: Floats, terms: CostTerms, cutoff: Floats) -> None:
        """Give these commodities more, as far as cells that nobody needs allow.

        An arc that can get no more of them is marked with an infinite `fees.per_missing_cell`.
        """
        untouchable = np.full(self.data.arcs, np.inf)

        def step(at: int) -> int:
            link_loads = self._link_loads._replace(
                costs=self._link_loads.costs._replace(**terms._asdict()),
                path_penalty=self.new_paths.penalty,
            )
            values = CellValues(link_loads.needed, untouchable, 0.0, 1.0)
            return greedy_augmentation.augment(
                self.scheduler, link_loads, values, order[at:], extra_mbps, cutoff, self.new_paths
            )

        self._repeat(len(order), step)

    def make_feasible(self, moves: int, budget: Budget, utility: Utility | None = None) -> bool:
        """Whether all flows fit in the end. With `utility`, commodities may exchange value."""
        first, last, was_short = self.moves, self.moves + moves, self.shortfall
        review = first + _MOVES_AT_ONCE + 4 * was_short
        while self._link_loads.short_count[0] and self.moves < last and not budget.spent():
            self._tidy()
            values = CellValues(self._link_loads.needed, self.weights, _SLOPE, _SPARE_CELL)
            stretch = min(_MOVES_AT_ONCE, self.data.moves_at_once, last - self.moves)
            made = self._move(values, utility, stretch)
            self.moves += made
            busy = max(int(np.count_nonzero(self._link_loads.needed)), 50)
            self.weights += (self.floor - self.weights) * (1 - _MEMORY ** (made / busy))
            if self.moves >= review:
                if self.shortfall > max(_HOPELESS * was_short, _FEW_CELLS):
                    break
                review, was_short = 2 * self.moves - first, self.shortfall
        return not self.shortfall

    def _move(self, values: CellValues, utility: Utility | None, moves: int) -> int:
        exchange = utility or Utility(*np.zeros((3, 0))), utility is not None
        return min_conflicts.make_feasible(
            self.scheduler, self._link_loads, values, *exchange, moves
        )

    def _tidy(self) -> None:
        if is_pool_full(self._link_loads):
            self.set_flows(self.flows)

    def _repeat(self, count: int, step: Callable[[int], int]) -> None:
        done = 0
        while done < count:
            self._tidy()
            done += step(done)
