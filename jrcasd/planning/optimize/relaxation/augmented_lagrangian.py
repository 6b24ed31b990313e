"""The method of multipliers (Hestenes, 1969; Powell, 1969) on path flows, for any objective.

A primal step lets flows answer to prices, inexactly; a dual step moves the prices, which stay
non-negative. Flows may overload rows until it converges. A step costs at most one shortest-path
search per commodity, and a few passes over the pool.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.paths import Flows, Paths
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.relaxation.path_equilibration import PricedRows, Utility, equilibrate

TOLL = 0.003  # of a typical price
_PASSES = 2  # of path equilibration in a step


class AugmentedLagrangian:
    """Rows are counted in cells, and so are prices."""

    def __init__(self, data: ProblemData, flows: Flows, random: np.random.Generator) -> None:
        """Under the fair objective, `flows` must give all that are served the same share."""
        self.data, self.paths, self.random = data, Paths(data, flows), random
        self.free: Bools = np.ones(len(data.demands), dtype=bool)  # may take new paths
        self.closed: Bools = np.zeros(data.arcs, dtype=bool)
        self.worth = 1.0  # the price of one unit of the objective
        self.typical_price = 1.0  # of an arc's cell
        rates = flows.rates(len(data.demands))
        self.share = float((rates / data.fair_mbps).max(initial=0.0))
        self._top_mbps = min(float(rates.max(initial=0.0)), data.top_rate_mbps)
        self._steps = 0

    def set_rows(self, members: sp.csr_array, price: Floats) -> None:
        """`members` is rows by arcs: how much of the row one cell of the arc takes."""
        self.members, self.price = members, price
        self._by_arc = by_arc = sp.csr_array(members.T)
        rows = members.shape[0]
        self._rows = PricedRows(
            start=by_arc.indptr.astype(np.int64),
            row=by_arc.indices.astype(np.int32),
            draw=by_arc.data / np.repeat(self.data.cell_mbps, np.diff(by_arc.indptr)),
            toll=np.zeros(self.data.arcs),
            pressure=np.zeros(rows),
            change=np.full(rows, np.nan),
            changed=np.zeros(rows, np.int32),
        )
        self.use: Floats = members @ self.cells()

    def set_flows(self, flows: Flows) -> None:
        self.paths = Paths(self.data, flows)
        self.use = self.members @ self.cells()

    def close(self, arcs: Ints, cell_prices: Floats) -> None:
        """Before `set_rows`. Their flow moves to the cheapest open path, if there is one."""
        data, flows, count = self.data, self.paths.flows, len(self.data.demands)
        self.closed[arcs] = True
        blocked = flows.crossing(self.closed)
        if blocked.any():
            displaced, detours = flows.only(blocked).rates(count), Paths(data)
            toll = TOLL * data.footprint * cell_prices.max() + 1e-9
            per_mbps = np.where(self.closed, np.inf, (cell_prices + toll) / data.cell_mbps)
            detours.extend(per_mbps, among=displaced > 0)
            moved = detours.flows._replace(mbps=displaced[detours.flows.commodity])
            self.paths = Paths(data, flows.only(~blocked).joined(moved))

    def cells(self) -> Floats:
        """The load of each arc, in cells."""
        return self.paths.flows.loads(self.data.arcs) / self.data.cell_mbps

    def cell_prices(self) -> Floats:
        return np.asarray(self._by_arc @ self.price)

    def reprice(self, factor: float) -> None:
        """Change the unit of prices. Higher prices make steps bolder and rows softer."""
        self.worth *= factor
        self.price *= factor

    def primal_step(self, supply: Floats, explore: float = 1.0) -> None:
        """Let flows answer to prices. A part `explore` of the commodities looks for new paths."""
        data, rows, count = self.data, self._rows, len(self.data.demands)
        rows.pressure[:] = self.use - supply + self.price
        rows.toll[:] = TOLL * self.typical_price * data.footprint / data.cell_mbps
        rows.toll[self.closed] = np.inf
        self._steps += 1
        if self._steps % 8 == 0:
            self.paths.drop_unused()
        per_mbps = self._by_arc @ np.maximum(rows.pressure, 0.0) / data.cell_mbps + rows.toll
        # Commodities with a gateway end share two trees, so they can all look at no extra cost.
        shared = np.minimum(data.graph.source, data.graph.target) < 0
        looking = self.free & (shared | (self.random.random(count) < explore))
        ceiling = np.inf if data.fair or data.ratio else 1.5 * self.worth * data.weight
        cost = self.paths.extend(per_mbps, ceiling, looking)
        utility = self._utility(cost, looking)
        for _ in range(_PASSES):
            equilibrate(rows, self.paths.pool, utility, self.random.permutation(count))
            if data.fair:
                self._move_share(supply)
        self.use = self.members @ self.cells()

    def dual_step(self, supply: Floats, pace: float = 1.0) -> None:
        self.price = np.maximum(self.price + pace * (self.use - supply), 0.0)

    def _utility(self, cost: Floats, looked: Bools) -> Utility:
        data = self.data
        if data.fair:  # rates move only all together
            return Utility(*np.tile([[np.inf], [0.0], [0.0]], len(data.demands)))
        worth = self.worth * data.weight
        if not data.ratio:
            return Utility(np.zeros(len(worth)), data.asked_mbps, worth)
        # Rates lie between a top rate and its ratio. The top rises while those it caps gain more
        # than it costs to lift those at the bottom.
        margin = np.where(looked & np.isfinite(cost), worth - cost, 0.0)
        gain = np.maximum(margin, 0.0) @ (data.asked_mbps > self._top_mbps)
        loss = data.ratio * np.maximum(-margin, 0.0).sum()
        self._top_mbps *= 1 + 0.05 * (gain - loss) / max(gain + loss, 1e-300)
        self._top_mbps = min(self._top_mbps, data.top_rate_mbps)
        least = np.full(len(worth), data.ratio * self._top_mbps)
        most = np.minimum(data.asked_mbps, self._top_mbps)
        flows, before = self.paths.flows, self.use
        rates = flows.rates(len(worth))
        flows.mbps[:] *= (np.clip(rates, least, most) / np.maximum(rates, 1e-300))[flows.commodity]
        self.use = self.members @ self.cells()
        self._rows.pressure[:] += self.use - before
        return Utility(least, most, worth)

    def _move_share(self, supply: Floats) -> None:
        """Scale all flows to where a further share costs what it is worth (Newton's method)."""
        if not self.share:
            return
        pressure = self._rows.pressure
        use = pressure + supply - self.price
        growth = min(2.0, self.data.top_share / self.share) - 1
        for _ in range(12):
            pressed = use * (pressure + growth * use > 0)
            excess = pressed @ (pressure + growth * use) - self.worth * self.share
            if excess <= 1e-6 * self.worth * self.share:
                break
            growth -= float(excess / (pressed @ use))
        growth = max(growth, -0.5)
        self.share *= 1 + growth
        self.paths.flows.mbps[:] *= 1 + growth
        pressure += growth * use
