"""A bound that knows summed interference and odd cycles, where cliques say little.

Flows buy their cells from sets of arcs that can share one. At the resulting prices, no cell is
worth more than the heaviest such set, which an exact search finds.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Floats
from jrcasd.planning.optimize.board import Holdings
from jrcasd.planning.optimize.budget import Budget
from jrcasd.planning.optimize.compatible import FULL, new_descent
from jrcasd.planning.optimize.draft import Draft
from jrcasd.planning.optimize.heaviest import HeaviestSet
from jrcasd.planning.optimize.jit import new_dice
from jrcasd.planning.optimize.limits import Proof, fixed_limits, proof_from
from jrcasd.planning.optimize.market import Market
from jrcasd.planning.optimize.mesh import Mesh
from jrcasd.planning.optimize.potentials import needed_prices
from jrcasd.planning.optimize.relaxation import typical_price
from jrcasd.planning.optimize.sharing import Sets, trade_sets

_SOFTNESS = 2.0  # the size of prices, relative to loads
_SWAPS_PER_DIVE = 12


class Tightening:
    def __init__(self, mesh: Mesh, start: Market) -> None:
        self.mesh, self._random, radio = mesh, start.random, mesh.radio_arcs
        self._strain, self._fixed = _strain_table(mesh), fixed_limits(mesh)
        self._cells = float(mesh.network.frame.slots * mesh.channels.any(axis=0).sum())
        self.market = market = Market(mesh, start.paths.flows.used(), start.random)
        rows = sp.vstack([sp.eye_array(radio, mesh.arcs), self._fixed.members], format="csr")
        market.set_rows(rows, np.r_[start.cell_prices()[:radio], np.zeros(len(self._fixed.supply))])
        market.worth, market.typical_price = start.worth, start.typical_price
        widest, count = mesh.nodes // 2 + 1, 3 * radio + 64
        self._descent, self._dice = new_descent(self._strain, widest), new_dice(start.random)
        self._sets = Sets(
            members=np.zeros((count, widest), np.int32),
            size=np.zeros(count, np.int64),
            cells=np.where(np.arange(count) < count // 4, self._cells / (count // 4), 0.0),
            pressure=np.zeros(radio),
            change=np.zeros(radio),
            keep=np.zeros(widest + 2, np.int32),
        )
        self._supply: Floats = np.zeros(radio)
        self._price, self._steps = np.zeros(len(market.price)), 0

    def advance(self, steps: int, budget: Budget) -> None:
        """Proofs use the mean of the later prices, which is far steadier than the last."""
        market, sets, radio = self.market, self._sets, self.mesh.radio_arcs
        for _ in range(steps):
            self._steps += 1
            use, price = market.use[:radio], market.price[:radio]
            level = _SOFTNESS * typical_price(use, np.ones(radio))
            now = typical_price(market.cell_prices(), market.cells())
            market.reprice(float(np.clip(level / now, 0.5, 2.0)))
            market.typical_price = level
            if self._steps % 8 == 0:
                self._tidy()
                self._supply = sets.cells @ self._matrix()
            sets.pressure[:] = use - self._supply + price
            trade_sets(sets, self._descent, radio // 2 + 32, _SWAPS_PER_DIVE, self._dice)
            self._supply = use + price - sets.pressure
            supply = np.r_[self._supply, self._fixed.supply]
            market.trade(supply, explore=0.5)
            market.settle_prices(supply, pace=0.5)
            self._price += (market.price / market.worth - self._price) * 4 / (self._steps + 3)
            if budget.spent():
                return

    def hope(self) -> float:
        """The bound if no set were heavier than those known."""
        heaviest = (self._matrix() @ self._price[: self.mesh.radio_arcs]).max()
        return self._proof(self._price, float(heaviest)).bound

    def prove(self, most_leeway: float, visits: float, budget: Budget) -> Proof | None:
        price, sets = self._price.copy(), self._sets
        weight = price[: self.mesh.radio_arcs]
        needed = needed_prices(self.mesh, price @ self.market.members, budget)
        weight -= np.minimum((price @ self.market.members - needed)[: len(weight)], weight)
        known = float((self._matrix() @ weight).max())
        heaviest = HeaviestSet(self._strain, weight, known, sets.members.shape[1])
        heaviest.lower_ceiling(most_leeway, visits, budget)
        idle, found = sets.cells.argmin(), heaviest.arcs
        if not sets.cells[idle]:
            sets.members[idle, : len(found)], sets.size[idle] = found, len(found)
        return self._proof(price, heaviest.ceiling) if np.isfinite(heaviest.ceiling) else None

    def draft(self, budget: Budget) -> Draft | None:
        """The sets in whole cells, each in the slot where it finds the most idle radios."""
        mesh, sets, graph = self.mesh, self._sets, self.mesh.graph
        channels = mesh.channels.shape[1]
        ends = sets.cells.cumsum() * (mesh.slots * channels / self._cells)
        chosen = np.searchsorted(ends, np.arange(mesh.slots * channels) + 0.5)
        idle = np.repeat(mesh.radios[:, None], mesh.slots, axis=1)
        filled, arcs, cells = np.zeros(mesh.slots, np.int64), [], []
        for which in self._random.permutation(chosen):
            if budget.spent():
                return None
            members = sets.members[which, : sets.size[which]]
            nodes = np.r_[graph.tail[members], graph.head[members]]
            crowding = (8.0 ** -idle[nodes].clip(min=0)).sum(axis=0)
            slot = np.where(filled < channels, crowding, np.inf).argmin()
            arcs.append(members)
            cells.append(np.full(len(members), filled[slot] * mesh.slots + slot))
            idle[nodes, slot] -= 1
            filled[slot] += 1
        held = Holdings(np.concatenate(arcs).astype(np.int64), np.concatenate(cells))
        return Draft(mesh.channels, held, self.market.paths.flows.used())

    def _tidy(self) -> None:
        """Merge equal sets, and free the places of the least used if places run short."""
        cells, marks = self._sets.cells, self._matrix() @ self._random.random(self.mesh.radio_arcs)
        _, first, each = np.unique(marks.round(11), return_index=True, return_inverse=True)
        cells[:] = np.bincount(first[each], cells, len(cells))
        cells[np.argsort(cells)[: len(cells) // 4]] = 0.0
        cells *= self._cells / cells.sum()

    def _proof(self, price: Floats, heaviest: float) -> Proof:
        others = float(price[self.mesh.radio_arcs :] @ self._fixed.supply)
        budget = heaviest * self._cells + others
        return proof_from(self.mesh, price @ self.market.members, budget)

    def _matrix(self) -> sp.csr_array:
        """Sets by arcs."""
        sets = self._sets
        arcs = sets.members[np.arange(sets.members.shape[1]) < sets.size[:, None]]
        entries = (np.ones(len(arcs)), arcs, np.r_[0, sets.size.cumsum()])
        return sp.csr_array(entries, shape=(len(sets.size), self.mesh.radio_arcs))


def _strain_table(mesh: Mesh) -> Floats:
    air, strain = mesh.air, np.zeros((mesh.radio_arcs,) * 2, np.float32)
    if air.additive:
        coupling = air.coupling[air.emitter][:, air.listener]
        strain[:] = np.minimum(air.power[:, None] * coupling * air.frailty, FULL)
    strain[mesh.conflicts.toarray()] = np.inf
    return strain
