"""Column generation over independent sets (Mehrotra and Trick, 1996; Jain et al., 2003).

It knows summed interference and odd cycles, where cliques say little. Flows get their cells from
sets of arcs that can share one. At any prices, no cell is worth more than the heaviest such set, so
the bound holds without convergence, and for the whole mesh if only a region's arcs are priced. Its
tables are quadratic in those arcs.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.jit import new_rng
from jrcasd.planning.core.occupancy import Holdings
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.bounds.independent_sets import FULL, new_partial_set
from jrcasd.planning.optimize.bounds.master_problem import Columns, improve_columns
from jrcasd.planning.optimize.bounds.max_weight_independent_set import MaxWeightSet
from jrcasd.planning.optimize.bounds.potentials import needed_prices
from jrcasd.planning.optimize.relaxation.augmented_lagrangian import AugmentedLagrangian
from jrcasd.planning.optimize.relaxation.constraints import Proof, proof_from, radio_constraints
from jrcasd.planning.optimize.relaxation.cutting_planes import typical_price
from jrcasd.planning.optimize.solution import Solution

_SOFTNESS = 2.0  # the size of prices, relative to loads
_SWAPS_PER_DIVE = 12
_FREE_PART, _MOST_ROBUST = 1e-3, 30.0  # of all cells, at a penalty of 1; and the most times that


class ColumnGeneration:
    def __init__(self, data: ProblemData, start: AugmentedLagrangian, region: Ints) -> None:
        """The radio arcs of `region` get their cells from sets. The others need only radios."""
        self.data, self._random, radio = data, start.random, len(region)
        fixed = radio_constraints(data)
        self.region, self._affectance, self._fixed = region, _affectance_table(data, region), fixed
        # The channels fall into this many groups that overlap within, each of which holds one set.
        (groups,) = data.network.spectrum.most_orthogonal(np.atleast_2d(data.channels.any(0)))
        self._cells = float(data.network.frame.slots * groups)
        self.lagrangian = lagrangian = AugmentedLagrangian(
            data, start.paths.flows.used(), start.random
        )
        own = sp.eye_array(data.arcs, format="csr")[region]
        lagrangian.set_rows(
            sp.vstack([own, fixed.members], format="csr"),
            np.r_[start.cell_prices()[region], np.zeros(len(fixed.supply))],
        )
        lagrangian.worth, lagrangian.typical_price = start.worth, start.typical_price
        nodes = np.union1d(data.graph.tail[region], data.graph.head[region])
        widest, count = len(nodes) // 2 + 1, 3 * radio + 64
        self._partial, self._rng = new_partial_set(self._affectance, widest), new_rng(start.random)
        self._columns = Columns(
            members=np.zeros((count, widest), np.int32),
            size=np.zeros(count, np.int64),
            cells=np.where(np.arange(count) < count // 4, self._cells / (count // 4), 0.0),
            pressure=np.zeros(radio),
            change=np.zeros(radio),
            keep=np.zeros(widest + 2, np.int32),
        )
        self._supply: Floats = np.zeros(radio)
        self._price, self._steps = np.zeros(len(lagrangian.price)), 0
        self._free: Floats = np.zeros(radio)
        # A region's sets are large, and a dive is quadratic in that size.
        self._dives = radio // (2 if radio == data.radio_arcs else 8) + 32
        self.penalty = 0.0
        self.gap = 0.0  # of the last proof's ceiling, over the heaviest set found

    def penalise(self, penalty: float) -> None:
        """Aim at prices that are easier to prove, by an L1 penalty on them.

        The exact search is slow among arcs with few rivals, of which one set holds many. So those
        above all get some cells for nothing, which lowers their prices. Proofs count no such cells.
        """
        rivals = np.isinf(self._affectance).sum(axis=1)
        robust = np.minimum((rivals.mean() / rivals) ** 3, _MOST_ROBUST)
        self._free = penalty * _FREE_PART * self._cells * robust
        self.penalty, self._steps = penalty, self._steps * (penalty == self.penalty)

    def advance(self, steps: int, budget: Budget) -> None:
        """Proofs use the mean of the later prices, which is far steadier than the last."""
        lagrangian, columns, radio = self.lagrangian, self._columns, len(self.region)
        for _ in range(steps):
            self._steps += 1
            use, price = lagrangian.use[:radio], lagrangian.price[:radio]
            level = _SOFTNESS * typical_price(use, np.ones(radio))
            now = typical_price(lagrangian.cell_prices(), lagrangian.cells())
            lagrangian.reprice(float(np.clip(level / now, 0.5, 2.0)))
            lagrangian.typical_price = level
            if self._steps % 8 == 0:
                self._tidy()
                self._supply = columns.cells @ self._matrix()
            columns.pressure[:] = use - self._supply + price - self._free
            improve_columns(columns, self._partial, self._dives, _SWAPS_PER_DIVE, self._rng)
            self._supply = use + price - columns.pressure - self._free
            supply = np.r_[self._supply + self._free, self._fixed.supply]
            lagrangian.primal_step(supply, explore=0.5)
            lagrangian.dual_step(supply, pace=0.5)
            self._price += (
                (lagrangian.price / lagrangian.worth - self._price) * 4 / (self._steps + 3)
            )
            if budget.spent():
                return

    def estimated_bound(self) -> float:
        """The bound if no set were heavier than those known."""
        heaviest = (self._matrix() @ self._price[: len(self.region)]).max()
        return self._proof(self._price, float(heaviest)).bound

    def prove(self, most_gap: float, visits: float, budget: Budget) -> Proof | None:
        price, columns = self._price.copy(), self._columns
        weight = price[: len(self.region)]
        needed = needed_prices(self.data, price @ self.lagrangian.members, budget.part(0.3))
        weight -= np.minimum((price @ self.lagrangian.members - needed)[self.region], weight)
        known = float((self._matrix() @ weight).max())
        heaviest = MaxWeightSet(self._affectance, weight, known, columns.members.shape[1])
        heaviest.lower_ceiling(most_gap, visits, budget)
        idle, found, self.gap = columns.cells.argmin(), heaviest.arcs, heaviest.gap
        if not columns.cells[idle]:
            columns.members[idle, : len(found)], columns.size[idle] = found, len(found)
        return self._proof(price, heaviest.ceiling) if np.isfinite(heaviest.ceiling) else None

    def solution(self, budget: Budget) -> Solution | None:
        """The sets in whole cells, each in the slot where it finds the most idle radios."""
        data, columns, graph = self.data, self._columns, self.data.graph
        channels = len(in_use := np.flatnonzero(data.channels.any(axis=0)))
        ends = columns.cells.cumsum() * (data.slots * channels / self._cells)
        chosen = np.searchsorted(ends, np.arange(data.slots * channels) + 0.5)
        idle = np.repeat(data.radios[:, None], data.slots, axis=1)
        filled, arcs, cells = np.zeros(data.slots, np.int64), [], []
        for which in self._random.permutation(chosen):
            if budget.spent():
                return None
            members = self.region[columns.members[which, : columns.size[which]]]
            nodes = np.r_[graph.tail[members], graph.head[members]]
            crowding = (8.0 ** -idle[nodes].clip(min=0)).sum(axis=0)
            slot = np.where(filled < channels, crowding, np.inf).argmin()
            arcs.append(members)
            cells.append(np.full(len(members), in_use[filled[slot]] * data.slots + slot))
            idle[nodes, slot] -= 1
            filled[slot] += 1
        arc = np.concatenate(arcs).astype(np.int64)
        held = Holdings(arc, np.concatenate(cells), np.full((len(arc), 2), ANY_RADIO))
        flows = self.lagrangian.paths.flows.used()
        return Solution(data.distinct.allowed, held, flows, may_conflict=True)

    def _tidy(self) -> None:
        """Merge equal sets, and free the places of the least used if places run short."""
        cells = self._columns.cells
        marks = self._matrix() @ self._random.random(len(self.region))
        _, first, each = np.unique(marks.round(11), return_index=True, return_inverse=True)
        cells[:] = np.bincount(first[each], cells, len(cells))
        cells[np.argsort(cells)[: len(cells) // 4]] = 0.0
        cells *= self._cells / cells.sum()

    def _proof(self, price: Floats, heaviest: float) -> Proof:
        others = float(price[len(self.region) :] @ self._fixed.supply)
        budget = heaviest * self._cells + others
        return proof_from(self.data, price @ self.lagrangian.members, budget)

    def _matrix(self) -> sp.csr_array:
        """Sets by arcs."""
        columns = self._columns
        arcs = columns.members[np.arange(columns.members.shape[1]) < columns.size[:, None]]
        entries = (np.ones(len(arcs)), arcs, np.r_[0, columns.size.cumsum()])
        return sp.csr_array(entries, shape=(len(columns.size), len(self.region)))


def _affectance_table(data: ProblemData, arcs: Ints) -> Floats:
    """Of acknowledgements it knows what they disturb, and what alone disturbs them."""
    conflicts, affectance = data.conflicts, np.zeros((len(arcs), len(arcs)), np.float32)
    if conflicts.additive:
        there, back = (
            conflicts.coupling[np.ix_(conflicts.emitter[ways], conflicts.listener[arcs])]
            for ways in (arcs, arcs + conflicts.back)
        )
        received = conflicts.power[arcs, None] * np.maximum(there, back)
        affectance[:] = np.minimum(received * conflicts.susceptibility[arcs], FULL)
    affectance[data.conflict_graph[arcs][:, arcs].toarray()] = np.inf
    return affectance
