"""Routes and prices for airtime that can be split at will, under node and clique rows."""

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.planning.optimize.budget import Budget
from jrcasd.planning.optimize.cliques import crowded_cliques
from jrcasd.planning.optimize.limits import Pricing, area_limits, fixed_limits, no_proof
from jrcasd.planning.optimize.market import Market
from jrcasd.planning.optimize.mesh import Mesh
from jrcasd.planning.optimize.paths import Flows, Paths

_STEPS_PER_CUT = 4
_TOLL_DECAY, _LEAST_TOLL = 0.85, 0.02
_SOFTNESS = 0.6  # the size of prices, relative to supply


class Relaxation:
    """A first-order method: each step costs about one shortest-path search per commodity."""

    def __init__(self, mesh: Mesh, random: np.random.Generator) -> None:
        self.mesh, self.random = mesh, random
        self.limits = fixed_limits(mesh)
        self._fixed = len(self.limits.supply)
        self._idle = np.zeros(self._fixed)  # cuts since each row last had a price
        self._toll = 1.0
        self._signature = random.random(mesh.arcs)
        self.market = Market(mesh, self._first_flows(), random)
        self.market.set_rows(self.limits.members, np.zeros(self._fixed))
        flows = self.market.paths.flows
        value = self.market.share if mesh.fair else float(flows.mbps @ mesh.weight[flows.commodity])
        self.market.worth = _SOFTNESS * float(self.limits.supply.max()) ** 2 / max(value, 1e-300)
        self.market.typical_price = _SOFTNESS * float(self.limits.supply.max())
        # The best so far, with prices in the objective's own measure.
        self.pricing, self.proof = Pricing(self.limits, np.zeros(self._fixed)), no_proof(mesh)

    def _first_flows(self) -> Flows:
        """Cheapest paths, scaled until the busiest node is just full."""
        mesh, paths = self.mesh, Paths(self.mesh)
        paths.extend(mesh.footprint / mesh.cell_mbps)
        flows = paths.flows
        if mesh.fair:
            wanted = mesh.top_share * mesh.fair_mbps[flows.commodity]
        else:
            path_mbps = flows.least(mesh.cell_mbps) * mesh.network.frame.slots
            wanted = np.minimum(mesh.asked_mbps[flows.commodity], path_mbps)
        flows.mbps[:] = wanted
        use = self.limits.members @ (flows.loads(mesh.arcs) / mesh.cell_mbps)
        flows.mbps[:] /= max(1.0, (use / np.maximum(self.limits.supply, 1)).max())
        return flows

    def advance(self, cuts: int, budget: Budget) -> None:
        market = self.market
        for _ in range(cuts):
            self._cut()
            for _ in range(_STEPS_PER_CUT):
                market.trade(self.limits.supply)
                market.settle_prices(self.limits.supply)
                if budget.spent():
                    break
            self._rescale()
            self._prove()
            if budget.spent():
                return

    def _cut(self) -> None:
        """Add cliques that are nearly full or worse, and drop those that have long been slack."""
        mesh, market = self.mesh, self.market
        full = mesh.network.frame.slots * max(int(mesh.channels.sum(axis=1).min(initial=99)), 1)
        new = area_limits(mesh, crowded_cliques(mesh, market.cells(), full, self.random))
        self._idle = np.where(market.price > 0, 0, self._idle + 1)
        self._idle[: self._fixed] = 0
        limits, blank = self.limits.joined(new), np.zeros(len(new.supply))
        idle = np.r_[self._idle, blank]
        keep = np.zeros(len(idle), dtype=bool)
        keep[np.unique((limits.members @ self._signature).round(9), return_index=True)[1]] = True
        keep[: self._fixed] = True
        keep &= idle < 6
        self.limits, self._idle = limits.only(keep), idle[keep]
        market.set_rows(self.limits.members, np.r_[market.price, blank][keep])

    def _rescale(self) -> None:
        market = self.market
        if (budget := market.price @ self.limits.supply) > 0:
            factor = _SOFTNESS * budget / (market.price @ market.price)
            market.reprice(float(np.clip(factor, 0.5, 2.0)))
            # The toll steadies the first routes, but the last ones must answer to prices alone.
            self._toll = max(self._toll * _TOLL_DECAY, _LEAST_TOLL)
            market.typical_price = self._toll * typical_price(market.cell_prices(), market.cells())

    def _prove(self) -> None:
        pricing = Pricing(self.limits, self.market.price / self.market.worth)
        if (proof := pricing.proof(self.mesh)).bound < self.proof.bound:
            self.pricing, self.proof = pricing, proof


def typical_price(prices: Floats, cells: Floats) -> float:
    """The price of a cell where the money is spent."""
    return float((prices**2 @ cells + 1e-18) / (prices @ cells + 1e-9))
