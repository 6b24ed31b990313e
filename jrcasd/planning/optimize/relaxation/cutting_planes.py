"""A cutting-plane method (Dantzig, Fulkerson and Johnson, 1954) for divisible airtime.

Clique rows are added as flows violate them and dropped when long slack; an augmented Lagrangian
stands in for the LP solver. `proof` is always valid, and only improves. Each round of cuts costs a
few shortest-path searches per commodity.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.paths import Flows, Paths
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.relaxation.augmented_lagrangian import AugmentedLagrangian
from jrcasd.planning.optimize.relaxation.clique_cuts import violated_cliques
from jrcasd.planning.optimize.relaxation.constraints import (
    Constraints,
    Pricing,
    clique_constraints,
    no_proof,
    radio_constraints,
)

_STEPS_PER_CUT = 4
_TOLL_DECAY, _LEAST_TOLL = 0.85, 0.02
_SOFTNESS = 0.6  # the size of prices, relative to supply
_MOST_BANDS = 4


class Relaxation:
    def __init__(
        self, data: ProblemData, random: np.random.Generator, known: Constraints | None = None
    ) -> None:
        self.data, self.random = data, random
        self.constraints = radio_constraints(data)
        if known:
            self.constraints = self.constraints.joined(known)
        self._fixed = len(self.constraints.supply)
        self._idle = np.zeros(self._fixed)  # cuts since each row last had a price
        self._toll, self._bands, self._slots = 1.0, _bands_of(data), data.network.frame.slots
        self._signature = random.random(data.arcs)
        self.lagrangian = AugmentedLagrangian(data, self._first_flows(), random)
        self.lagrangian.set_rows(self.constraints.members, np.zeros(self._fixed))
        flows = self.lagrangian.paths.flows
        value = (
            self.lagrangian.share if data.fair else float(flows.mbps @ data.weight[flows.commodity])
        )
        self.lagrangian.worth = (
            _SOFTNESS * float(self.constraints.supply.max()) ** 2 / max(value, 1e-300)
        )
        self.lagrangian.typical_price = _SOFTNESS * float(self.constraints.supply.max())
        # The best so far, with prices in the objective's own measure.
        self.pricing, self.proof = Pricing(self.constraints, np.zeros(self._fixed)), no_proof(data)

    def _first_flows(self) -> Flows:
        """Cheapest paths, scaled until the busiest node is just full."""
        data, paths = self.data, Paths(self.data)
        paths.extend(data.footprint / data.cell_mbps)
        flows = paths.flows
        if data.fair:
            wanted = data.top_share * data.fair_mbps[flows.commodity]
        else:
            path_mbps = flows.least(data.cell_mbps) * data.network.frame.slots
            wanted = np.minimum(data.asked_mbps[flows.commodity], path_mbps)
        flows.mbps[:] = wanted
        use = self.constraints.members @ (flows.loads(data.arcs) / data.cell_mbps)
        flows.mbps[:] /= max(1.0, (use / np.maximum(self.constraints.supply, 1)).max())
        return flows

    def advance(self, cuts: int, budget: Budget) -> None:
        lagrangian = self.lagrangian
        for _ in range(cuts):
            self._cut()
            for _ in range(_STEPS_PER_CUT):
                lagrangian.primal_step(self.constraints.supply)
                lagrangian.dual_step(self.constraints.supply)
                if budget.spent():
                    break
            self._rescale()
            self._prove()
            if budget.spent():
                return

    def _cut(self) -> None:
        """Add cliques that are nearly full or worse, and drop those that have long been slack."""
        data, lagrangian = self.data, self.lagrangian
        cells, cliques = lagrangian.cells(), []
        for within, channels in self._bands:
            found = violated_cliques(data, cells * within, channels * self._slots, self.random)
            found.data *= within[found.indices]
            found.eliminate_zeros()
            cliques.append(found)
        new = clique_constraints(data, sp.vstack(cliques, format="csr"))
        self._idle = np.where(lagrangian.price > 0, 0, self._idle + 1)
        self._idle[: self._fixed] = 0
        constraints, blank = self.constraints.joined(new), np.zeros(len(new.supply))
        idle = np.r_[self._idle, blank]
        keep = np.zeros(len(idle), dtype=bool)
        signatures = (constraints.members @ self._signature).round(9)
        keep[np.unique(signatures, return_index=True)[1]] = True
        keep[: self._fixed] = True
        keep &= idle < 6
        self.constraints, self._idle = constraints.only(keep), idle[keep]
        lagrangian.set_rows(self.constraints.members, np.r_[lagrangian.price, blank][keep])

    def _rescale(self) -> None:
        lagrangian = self.lagrangian
        if (budget := lagrangian.price @ self.constraints.supply) > 0:
            factor = _SOFTNESS * budget / (lagrangian.price @ lagrangian.price)
            lagrangian.reprice(float(np.clip(factor, 0.5, 2.0)))
            # The toll steadies the first routes, but the last ones must answer to prices alone.
            self._toll = max(self._toll * _TOLL_DECAY, _LEAST_TOLL)
            lagrangian.typical_price = self._toll * typical_price(
                lagrangian.cell_prices(), lagrangian.cells()
            )

    def _prove(self) -> None:
        pricing = Pricing(self.constraints, self.lagrangian.price / self.lagrangian.worth)
        if (proof := pricing.proof(self.data)).bound < self.proof.bound:
            self.pricing, self.proof = pricing, proof


def _bands_of(data: ProblemData) -> list[tuple[Bools, int]]:
    """Sets of arcs to look for cliques in, each with the channels that fill one: all arcs, and
    those that are confined to one of the commonest bands, which other channels cannot relieve."""
    most_orthogonal, anywhere = data.network.spectrum.most_orthogonal, data.channels.any(axis=0)
    bands = [
        (np.ones(data.arcs, bool), max(int(most_orthogonal(data.channels).min(initial=99)), 1))
    ]
    confined = data.channels[(data.channels != anywhere).any(axis=1)]
    channels, arcs = np.unique(confined, axis=0, return_counts=True)
    for band in channels[np.argsort(-arcs, kind="stable")[:_MOST_BANDS]]:
        within = np.pad(~(data.channels & ~band).any(axis=1), (0, data.arcs - data.radio_arcs))
        bands.append((within, int(most_orthogonal(band[None])[0])))
    return bands


def typical_price(prices: Floats, cells: Floats) -> float:
    """The mean price of a cell, weighted by price times load."""
    return float((prices**2 @ cells + 1e-18) / (prices @ cells + 1e-9))
