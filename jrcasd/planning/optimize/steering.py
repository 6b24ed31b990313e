"""Routes and cells that adjust to each other through a price on each arc.

This is the alternating direction method of multipliers. The prices learn what no relaxation
knows: summed interference, odd cycles, radios that are busy in the wrong slots.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats
from jrcasd.planning.optimize.board import holdings
from jrcasd.planning.optimize.budget import Budget
from jrcasd.planning.optimize.draft import Draft
from jrcasd.planning.optimize.eviction import Wishes
from jrcasd.planning.optimize.market import Market
from jrcasd.planning.optimize.mesh import Mesh
from jrcasd.planning.optimize.moves import new_table, sweep
from jrcasd.planning.optimize.paths import Flows
from jrcasd.planning.optimize.relaxation import typical_price

# The last price, in cells: how far an arc's load and its cells may drift apart. And the pace of
# prices. A run of a few steps has no time to come down far.
_FINE, _ROUGH = (2.0, 0.5), (8.0, 1.0)
_FIRST_HEAT, _LAST_HEAT = 0.03, 0.005  # of a typical price
_IDLE_BIDDERS = 0.25  # the part of the unloaded arcs that test their price in each step
_PINNING = 0.35, 0.8  # between these points of a run, demands settle on one path if they must


class Steering:
    def __init__(self, mesh: Mesh, start: Market, draft: Draft) -> None:
        """From the flows and prices of `start`, which is left as it is, and the draft's cells."""
        self.mesh, self.random, self._allowed = mesh, start.random, draft.allowed
        self._table = new_table(mesh, draft.allowed, self.random, draft.held)
        self.market = market = Market(mesh, start.paths.flows.used(), self.random)
        market.close(np.flatnonzero(~draft.allowed.any(axis=1)), start.cell_prices())
        market.set_rows(sp.eye_array(mesh.arcs, format="csr"), start.cell_prices())
        market.worth = start.worth
        market.typical_price = typical_price(market.price, market.use) + 1e-9

    def draft(self) -> Draft:
        """Its flows are close to fitting, but do not."""
        held = holdings(self.mesh, self._table.board)
        return Draft(self._allowed, held, self.market.paths.flows.used())

    def prices(self) -> Floats:
        return self.market.price / self.market.typical_price

    def run(self, steps: int, budget: Budget, is_rough: bool = False) -> None:
        """Prices start high, so that flows move boldly. It cools faster if time is short."""
        use = self.market.use[: self.mesh.radio_arcs]
        last, pace = _ROUGH if is_rough else _FINE
        first = max(typical_price(use, np.ones(len(use))) / 2, last)
        rank, progress = self.random.random(len(self.mesh.demands)), 0.0
        self.market.free[:] = True
        while progress < 1 and not budget.spent():
            progress = min(max(progress + 1 / steps, budget.part_used()), 1.0)
            if self.mesh.single_path:
                self._pin(rank < np.interp(progress, _PINNING, (0, 1)))
            level = first * (last / first) ** progress
            self._step(level, level * _FIRST_HEAT * (_LAST_HEAT / _FIRST_HEAT) ** progress, pace)
        if self.mesh.single_path:
            self._pin(rank < 1)

    def _step(self, level: float, heat: float, pace: float) -> None:
        market, table, radio = self.market, self._table, self.mesh.radio_arcs
        now = typical_price(market.price[:radio], market.use[:radio])
        market.reprice(min(level / now, 2.0))
        market.typical_price = level
        wishes = Wishes(market.use + market.price - 0.5, np.zeros(self.mesh.arcs), 1.0, 0.0)
        bidding = (market.use[:radio] > 0) | (self.random.random(radio) < _IDLE_BIDDERS)
        bidders = self.random.permutation(np.flatnonzero(bidding & ~market.closed[:radio]))
        if not table.board.held[:radio].any():
            # One sweep of an empty frame leaves some so short that all flows would shrink.
            sweep(table, wishes, self.random.permutation(bidders), heat)
        sweep(table, wishes, bidders, heat)
        held = table.board.held.astype(float)
        market.trade(held, explore=0.5)
        market.settle_prices(held, pace)

    def _pin(self, pinned: Bools) -> None:
        market = self.market
        flows = on_one_path(market.paths.flows.used(), pinned)
        market.set_flows(flows)
        market.free = ~pinned | (flows.rates(len(pinned)) == 0)


def on_one_path(flows: Flows, among: Bools) -> Flows:
    """These commodities send all that they have over their heaviest path."""
    order = np.lexsort((-flows.mbps, flows.commodity))
    heaviest = np.zeros(len(order), dtype=bool)
    heaviest[order[np.diff(flows.commodity[order], prepend=-1) > 0]] = True
    whole = heaviest * flows.rates(len(among))[flows.commodity]
    return flows._replace(mbps=np.where(among[flows.commodity], whole, flows.mbps)).used()
