"""ADMM (Gabay and Mercier, 1976) between routes and whole cells, with a price on each arc.

The prices learn what no relaxation knows: summed interference, odd cycles, radios that are busy in
the wrong slots. With whole cells it is a heuristic (Boyd et al., 2011, section 9): the cells are
always valid, but the flows only nearly fit. A step is one sweep and one primal step.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.ejection import CellValues
from jrcasd.planning.core.moves import sweep
from jrcasd.planning.core.occupancy import holdings, untuned_arcs
from jrcasd.planning.core.paths import Flows
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.anchors import Anchors
from jrcasd.planning.optimize.relaxation.augmented_lagrangian import AugmentedLagrangian
from jrcasd.planning.optimize.relaxation.cutting_planes import typical_price
from jrcasd.planning.optimize.solution import Solution

# The last price, in cells: how far an arc's load and its cells may drift apart. And the pace of
# prices. A run of a few steps has no time to come down far.
_FINE, _ROUGH = (2.0, 0.5), (8.0, 1.0)
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.03, 0.005  # of a typical price
_IDLE_VISITED = 0.25  # the part of the unloaded arcs that test their price in each step
_PINNING = 0.35, 0.8  # between these points of a run, demands settle on one path if they must


class Admm:
    def __init__(self, data: ProblemData, start: AugmentedLagrangian, solution: Solution) -> None:
        """From the flows and prices of `start`, which is left as it is, and these cells."""
        self.data, self.random, self._tuning = data, start.random, solution.tuning
        self._scheduler = solution.scheduler(data, self.random)
        self.lagrangian = lagrangian = AugmentedLagrangian(
            data, start.paths.flows.used(), self.random
        )
        lagrangian.close(untuned_arcs(data, self._scheduler.occupancy), start.cell_prices())
        lagrangian.set_rows(sp.eye_array(data.arcs, format="csr"), start.cell_prices())
        lagrangian.worth = start.worth
        lagrangian.typical_price = typical_price(lagrangian.price, lagrangian.use) + 1e-9

    def solution(self) -> Solution:
        """Its flows are close to fitting, but do not."""
        held = holdings(self.data, self._scheduler.occupancy)
        return Solution(self._tuning, held, self.lagrangian.paths.flows.used())

    def prices(self) -> Floats:
        return self.lagrangian.price / self.lagrangian.typical_price

    def run(self, steps: int, budget: Budget, anchors: Anchors, is_rough: bool = False) -> None:
        """Prices start high, so that flows move boldly. It cools faster if time is short."""
        use = self.lagrangian.use[: self.data.radio_arcs]
        last, pace = _ROUGH if is_rough else _FINE
        first = max(typical_price(use, np.ones(len(use))) / 2, last)
        rank, progress = self.random.random(len(self.data.demands)), 0.0
        self.lagrangian.free[:] = True
        while progress < 1 and not budget.spent():
            progress = min(max(progress + 1 / steps, budget.part_used()), 1.0)
            if self.data.single_path.any():
                self._pin(self.data.single_path & (rank < np.interp(progress, _PINNING, (0, 1))))
            level = first * (last / first) ** progress
            self._scheduler = anchors.applied_to(self._scheduler, level)
            self._step(
                level,
                level * _FIRST_TEMPERATURE * (_LAST_TEMPERATURE / _FIRST_TEMPERATURE) ** progress,
                pace,
                budget,
            )
        if self.data.single_path.any():
            self._pin(self.data.single_path)

    def _step(self, level: float, temperature: float, pace: float, budget: Budget) -> None:
        lagrangian, scheduler, radio = self.lagrangian, self._scheduler, self.data.radio_arcs
        now = typical_price(lagrangian.price[:radio], lagrangian.use[:radio])
        lagrangian.reprice(min(level / now, 2.0))
        lagrangian.typical_price = level
        reserved = self.data.reserved_mbps / self.data.cell_mbps
        wanted = reserved + lagrangian.use + lagrangian.price - 0.5
        values = CellValues(wanted, np.zeros(self.data.arcs), 1.0, 0.0)
        is_visited = (lagrangian.use[:radio] > 0) | (self.random.random(radio) < _IDLE_VISITED)
        visited = self.random.permutation(np.flatnonzero(is_visited & ~lagrangian.closed[:radio]))
        if scheduler.occupancy.held[:radio].sum() == len(self.data.fixed_cells[0]):
            # One sweep of an empty frame leaves some so short that all flows would shrink.
            visited = np.r_[self.random.permutation(visited), visited]
        for some in self.data.in_batches(visited):
            sweep(scheduler, values, some, temperature)
            if budget.spent():
                break
        held = scheduler.occupancy.held - reserved
        lagrangian.primal_step(held, explore=0.5)
        lagrangian.dual_step(held, pace)

    def _pin(self, pinned: Bools) -> None:
        lagrangian = self.lagrangian
        flows = on_one_path(lagrangian.paths.flows.used(), pinned)
        lagrangian.set_flows(flows)
        lagrangian.free = ~pinned | (flows.rates(len(pinned)) == 0)


def on_one_path(flows: Flows, among: Bools) -> Flows:
    """These commodities send all that they have over their heaviest path."""
    order = np.lexsort((-flows.mbps, flows.commodity))
    heaviest = np.zeros(len(order), dtype=bool)
    heaviest[order[np.diff(flows.commodity[order], prepend=-1) > 0]] = True
    whole = heaviest * flows.rates(len(among))[flows.commodity]
    return flows._replace(mbps=np.where(among[flows.commodity], whole, flows.mbps)).used()
