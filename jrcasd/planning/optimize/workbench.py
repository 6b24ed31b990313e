"""A draft laid out for the kernels to work on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.optimize import filling, fitting
from jrcasd.planning.optimize.board import holdings
from jrcasd.planning.optimize.budget import Budget
from jrcasd.planning.optimize.dijkstra import Tariff, whole_cells
from jrcasd.planning.optimize.draft import Draft
from jrcasd.planning.optimize.equilibrium import Appetite
from jrcasd.planning.optimize.eviction import Wishes
from jrcasd.planning.optimize.ledger import Ledger, is_cramped
from jrcasd.planning.optimize.mesh import Mesh
from jrcasd.planning.optimize.moves import new_table
from jrcasd.planning.optimize.paths import Flows, Paths
from jrcasd.planning.optimize.rates import cut_to_fit

# In units of a typical cell's price:
_LEAST_PRICE = 0.1
_TOLL = 0.05  # for the part of a cell that a flow fills
_HELD_CELL = 0.3  # for a further cell that the arc already holds; a missing one adds its weight
_SLOPE = 0.05  # so that an arc that is far short comes first
_SPARE_CELL = 0.01

_MEMORY = 0.98  # the part of its added weight that an arc keeps over one move per busy arc
_MOVES_AT_ONCE = 1000
# A fit is given up when twice the moves leave this part of more than a few cells missing.
_HOPELESS, _FEW_CELLS = 0.85, 15


class Fees(NamedTuple):
    """As in a `Tariff`."""

    per_mbps: Floats
    per_cell: Floats
    per_missing_cell: Floats


class Workbench:
    """Its flows may need more cells than are held; those of `draft()` never do."""

    def __init__(
        self,
        mesh: Mesh,
        draft: Draft,
        prices: Floats,
        random: np.random.Generator,
        path_fee: float = 0.0,
    ) -> None:
        """`prices` are for a cell of each arc, and about 1 where it matters."""
        self.mesh, self.random, self.allowed = mesh, random, draft.allowed
        self.table = new_table(mesh, draft.allowed, random, draft.held)
        self.held: Ints = self.table.board.held
        self.closed = np.zeros(mesh.arcs)
        self.closed[: mesh.radio_arcs][~draft.allowed.any(axis=1)] = np.inf
        self.floor = prices + _LEAST_PRICE * mesh.footprint
        self.weights = self.floor.copy()
        per_mbps = self.closed + _TOLL * self.floor / mesh.cell_mbps
        self.fees = Fees(per_mbps, _HELD_CELL * self.floor, self.weights)
        self.spare_price, self._path_fee = _SPARE_CELL, path_fee
        self.moves = 0
        self.set_flows(draft.flows)

    @property
    def flows(self) -> Flows:
        return self._paths.flows.used()

    @property
    def rates(self) -> Floats:
        return self._ledger.rate_mbps

    @property
    def shortfall(self) -> int:
        return int(np.maximum(self._ledger.needed - self.held, 0).sum())

    def set_flows(self, flows: Flows) -> None:
        mesh, self._paths = self.mesh, Paths(self.mesh, flows)
        loads = flows.loads(mesh.arcs)
        needed = whole_cells(loads, mesh.cell_mbps)
        listed = needed > self.held
        self._ledger = Ledger(
            graph=mesh.graph,
            pool=self._paths.pool,
            tree=self._paths.tree,
            tariff=Tariff(*self.fees, loads, mesh.cell_mbps, self.held),
            needed=needed,
            rate_mbps=flows.rates(len(mesh.demands)),
            single_path=mesh.single_path,
            path_fee=self._path_fee,
            short=np.r_[np.flatnonzero(listed), np.flatnonzero(~listed)],
            listed=listed,
            short_count=np.array([listed.sum()], np.int64),
        )

    def draft(self, lean: bool = False) -> Draft:
        """If `lean`, without the cells that no flow needs."""
        mesh = self.mesh
        flows = cut_to_fit(self.flows, self.held * mesh.cell_mbps)
        most = whole_cells(flows.loads(mesh.arcs), mesh.cell_mbps).astype(int) if lean else None
        return Draft(self.allowed, holdings(mesh, self.table.board, most), flows)

    def admit(self, amount_mbps: Floats) -> None:
        """Route this much more for each commodity, whether or not there are cells for it."""
        order = self.random.permutation(np.flatnonzero(amount_mbps > 0))
        self._repeat(len(order), lambda at: fitting.admit(self._ledger, order[at:], amount_mbps))

    def sell(self, appetite: Appetite, value: float, lots: int) -> None:
        """The same, in lots of this value, for the commodities that it costs least."""
        dice = self.table.dice
        self._repeat(lots, lambda at: fitting.sell(self._ledger, appetite, value, lots - at, dice))

    def serve(
        self, order: Ints, helping_mbps: Floats, fees: Fees, cutoff: Floats, crumb: float = 0.0
    ) -> None:
        """Give these commodities more, as far as cells that nobody needs allow.

        Less than the part `crumb` of a commodity's rate is not worth changing its route for.
        An arc that can get no more of them is marked with an infinite `fees.per_missing_cell`.
        """
        untouchable = np.full(self.mesh.arcs, np.inf)

        def step(at: int) -> int:
            ledger = self._ledger._replace(tariff=self._ledger.tariff._replace(**fees._asdict()))
            wishes = Wishes(ledger.needed, untouchable, 0.0, 1.0)
            return filling.serve(
                self.table, ledger, wishes, order[at:], helping_mbps, cutoff, crumb
            )

        self._repeat(len(order), step)

    def fit(self, moves: int, budget: Budget, appetite: Appetite | None = None) -> bool:
        """Whether all flows fit in the end. With `appetite`, commodities may trade value."""
        trading = appetite is not None
        appetite = appetite or Appetite(*np.zeros((3, 0)))
        first, last, was_short = self.moves, self.moves + moves, self.shortfall
        review = first + _MOVES_AT_ONCE + 4 * was_short
        while self._ledger.short_count[0] and self.moves < last and not budget.spent():
            self._tidy()
            wishes = Wishes(self._ledger.needed, self.weights, _SLOPE, self.spare_price)
            stretch = min(_MOVES_AT_ONCE, last - self.moves)
            made = fitting.fit(self.table, self._ledger, wishes, appetite, trading, stretch)
            self.moves += made
            busy = max(int(np.count_nonzero(self._ledger.needed)), 50)
            self.weights += (self.floor - self.weights) * (1 - _MEMORY ** (made / busy))
            if self.moves >= review:
                if self.shortfall > max(_HOPELESS * was_short, _FEW_CELLS):
                    break
                review, was_short = 2 * self.moves - first, self.shortfall
        return not self.shortfall

    def _tidy(self) -> None:
        if is_cramped(self._ledger):
            self.set_flows(self.flows)

    def _repeat(self, count: int, step: Callable[[int], int]) -> None:
        done = 0
        while done < count:
            self._tidy()
            done += step(done)
