"""Mend the plan in force after a change, moving few cells.

Everyone falls back to a floor, which frees cells without moving any. Whoever lacks the floor is
routed and fitted in. Then the old flows return wherever their cells are still there.
"""

from collections.abc import Iterator

import numpy as np

from jrcasd.model.arrays import Bools, Floats
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.paths import Flows
from jrcasd.planning.core.shortest_paths import whole_cells
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.local_search.rate_lp import cut_to_fit
from jrcasd.planning.optimize.local_search.residual_fill import (
    grace_seconds,
    minimal_mbps,
    serve_starved,
    water_fill,
)
from jrcasd.planning.optimize.local_search.search_state import SearchState
from jrcasd.planning.optimize.local_search.target_search import raise_throughput, top_up
from jrcasd.planning.optimize.solution import Solution, score_of

_FLOORS = (1.0, 0.96, 0.91, 0.8, 0.65, 0.45, 0.2)  # of what was in force
_REGAIN = 1.06  # tried first, while the mesh is below its earlier best
_TOLERABLE_LOSS = 0.93  # of throughput: above this, no cells move to win it back
_MOVES_PER_MISSING_CELL, _LEAST_MOVES, _MOST_MOVES_PER_NODE = 8, 200, 15
# Throughput that the change did not ask for gets no more effort than this, on any size of mesh.
# The search finds the rest.
_MOST_HOPEFULS_TIMES_NODES, _MOST_REGAINING_MOVES = 30_000, 1500
_SPARE_CELL = 0.1  # dearer than in a search: such a cell is in force, and carries leftovers
# Without these two, every repair would add thin paths and change most nodes' routes.
_PATH_PENALTY = 0.5  # in typical cells
_MIN_GAIN = 0.1  # of a demand's rate: less than this is not handed out


class Repair:
    def __init__(
        self, incumbent: Incumbent, had_mbps: Floats, random: np.random.Generator, budget: Budget
    ) -> None:
        """`standings.best` is the old plan. `had_mbps` is NaN for a new commodity."""
        self._incumbent, self._random, self._budget = incumbent, random, budget
        self.data = data = incumbent.data
        self._old = incumbent.best
        self._new, self._had_mbps = np.isnan(had_mbps), np.nan_to_num(had_mbps)
        self._had_mbps = np.minimum(self._had_mbps, data.asked_mbps)
        self.owed: Bools = self._new | (self._had_mbps > 0)

    def mended(self, value: float, best_value: float, may_gain: bool, asks_more: Bools) -> Solution:
        """`value` was in force, and `best_value` is what the mesh once had, as in a `Score`."""
        data, bound = self.data, self._incumbent.proof.bound
        hoped = min(best_value, bound) if may_gain else min(value, bound)
        floors = self._fair_floors(min(value, bound), hoped) if data.fair else self._rate_floors()
        for floor_mbps in floors:
            state = self._bench(floor_mbps)
            moves = min(
                _MOVES_PER_MISSING_CELL * state.shortfall, _MOST_MOVES_PER_NODE * data.nodes
            )
            if state.make_feasible(_LEAST_MOVES + moves, Budget()):
                break
        state.set_flows(state.solution().flows)
        everyone = np.ones(len(self.owed), dtype=bool)
        serve_starved(state, everyone if data.fair and not data.ratio else self.owed)
        self._restore(state)
        hopeful = self._new | asks_more | (may_gain and self._others_to_try(state))
        most_mbps = np.where(hopeful, data.asked_mbps, self._had_mbps)
        water_fill(
            state,
            most_mbps,
            Budget(max(self._budget.seconds_left(), grace_seconds(data))),
            _MIN_GAIN,
        )
        solution = state.solution()
        enough = hoped * (0.98 if may_gain else _TOLERABLE_LOSS)
        return self._without_idle_gains(
            solution if data.fair else self._regained(state, solution, enough)
        )

    def _others_to_try(self, state: SearchState) -> Bools:
        data, tried = self.data, np.ones(len(self.owed), dtype=bool)
        short = np.flatnonzero(state.rates < data.asked_mbps)
        most = _MOST_HOPEFULS_TIMES_NODES // data.nodes
        if not data.fair and len(short) > most:
            tried[self._random.permutation(short)[most:]] = False
        return tried

    def _fair_floors(self, share: float, hoped: float) -> Iterator[Floats]:
        if hoped > 1.01 * share:
            yield min(_REGAIN * share, hoped) * self.data.fair_mbps * self.owed
        yield from self._lowered(share * self.data.fair_mbps * self.owed)

    def _rate_floors(self) -> Iterator[Floats]:
        data, least = self.data, self.data.ratio * self._had_mbps.max()
        left = np.minimum(self._old.flows.rates(len(self.owed)), self._had_mbps)
        return self._lowered(np.minimum(np.maximum(left, least), data.asked_mbps) * self.owed)

    def _lowered(self, whole_mbps: Floats) -> Iterator[Floats]:
        minimal = minimal_mbps(self.data) * self.owed
        for part in _FLOORS:
            if part in (_FLOORS[0], _FLOORS[-1]) or not self._budget.spent():
                yield np.where(whole_mbps > 0, part * whole_mbps, minimal)
        yield minimal

    def _bench(self, floor_mbps: Floats) -> SearchState:
        solution = self._old._replace(flows=_capped(self._old.flows, floor_mbps))
        state = SearchState(
            self.data, solution, self._incumbent.prices, self._random, _PATH_PENALTY
        )
        state.spare_price = _SPARE_CELL
        top_up(state, floor_mbps)
        return state

    def _restore(self, state: SearchState) -> None:
        data, now, old = self.data, state.flows, _capped(self._old.flows, self._had_mbps)
        each = old.joined(now).identities(data.arcs)
        kept = np.bincount(each[len(old.mbps) :], now.mbps, len(each))[each[: len(old.mbps)]]
        cut = np.maximum(old.mbps - kept, 0.0) * (kept > 0 if data.single_path else 1)
        rest = _capped(old._replace(mbps=cut), np.maximum(self._had_mbps - state.rates, 0.0))
        slack = np.maximum(state.held * data.cell_mbps - now.loads(data.arcs), 0.0)
        state.set_flows(now.joined(cut_to_fit(rest, slack)))

    def _without_idle_gains(self, solution: Solution) -> Solution:
        """A cell won for a path that then found no room would change tables for nothing."""
        data, held, old = self.data, solution.held, self._old.held
        cells = data.slots * data.channels.shape[1]
        is_old = np.isin(
            held.arc * cells + held.cell, old.arc * cells + old.cell, assume_unique=True
        )
        lacking = whole_cells(solution.flows.loads(data.arcs), data.cell_mbps)
        lacking -= np.bincount(held.arc[is_old], minlength=data.arcs)
        new_arc = held.arc[~is_old]  # in order
        kept = is_old.copy()
        kept[~is_old] = (
            np.arange(len(new_arc)) - np.searchsorted(new_arc, new_arc) < lacking[new_arc]
        )
        return solution._replace(held=held._replace(arc=held.arc[kept], cell=held.cell[kept]))

    def _regained(self, state: SearchState, solution: Solution, enough: float) -> Solution:
        """Trade throughput back toward the earlier best, if that starves nobody."""
        data, score = self.data, score_of(self.data, solution.flows)
        if score.value >= enough:
            return solution
        to_beat, served = score._replace(value=score.value * 1.005), self.owed & (state.rates > 0)
        most_moves = min(_MOST_MOVES_PER_NODE * data.nodes, _MOST_REGAINING_MOVES)
        moves = _LEAST_MOVES + min(len(solution.held.arc), most_moves)
        least = np.minimum(state.rates, minimal_mbps(data)) * served
        for better in raise_throughput(state, moves, self._budget, enough, least):
            score = score_of(data, better.flows)
            if score.beats(to_beat) and better.flows.rates(len(served))[served].all():
                solution, to_beat = better, score
        return solution


def _capped(flows: Flows, most_mbps: Floats) -> Flows:
    rates = flows.rates(len(most_mbps))
    part = np.divide(most_mbps, rates, out=np.ones(len(rates)), where=rates > most_mbps)
    return flows._replace(mbps=flows.mbps * part[flows.commodity]).used()
