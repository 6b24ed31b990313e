"""The best rates on a frame's real capacities: an LP over paths, by column generation.

After Ford and Fulkerson (1958). The flows that come back always fit. Each pricing costs a warm
simplex solve and a shortest-path search per commodity.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.core.paths import Flows, Paths
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.lp import GrowingProgram, growing_program
from jrcasd.planning.options import LpEngine

_MOST_ROWS = 2500  # beyond this, simplex takes longer than the search that it would improve on
_PRICINGS = 12
_ROUNDING = 1 + 1e-11


def scaled_to_fit(flows: Flows, room_mbps: Floats) -> Flows:
    """Each path gives way in proportion on its most overloaded arc."""
    loads = flows.loads(len(room_mbps))
    part = np.divide(room_mbps, loads, out=np.ones(len(loads)), where=loads > room_mbps * _ROUNDING)
    return flows._replace(mbps=flows.mbps * flows.least(part)).used()


def cut_to_fit(flows: Flows, room_mbps: Floats) -> Flows:
    """As few paths as possible give way, so that flows of whole cells stay whole."""
    flows = flows.only(np.argsort(flows.mbps))
    # What rounding leaves over must not fall on a tiny flow that shares its arc with a large one.
    excess_mbps = flows.loads(len(room_mbps)) - room_mbps
    excess_mbps[excess_mbps < 1e-9 * room_mbps] = 0.0
    _cut(flows.start, flows.arcs, flows.mbps, excess_mbps)
    return scaled_to_fit(flows.used(), room_mbps)


@kernel
def _cut(start: Ints, arcs: Ints, mbps: Floats, excess_mbps: Floats) -> None:
    for path in range(len(mbps)):
        cut = 0.0
        for arc in arcs[start[path] : start[path + 1]]:
            cut = max(cut, excess_mbps[arc])
        if cut > 1e-9 * mbps[path]:
            cut = mbps[path] if cut > (1 - 1e-9) * mbps[path] else cut
            mbps[path] -= cut
            for arc in arcs[start[path] : start[path + 1]]:
                excess_mbps[arc] -= cut


def best_rates(
    data: ProblemData, flows: Flows, room_mbps: Floats, engine: LpEngine, budget: Budget
) -> Flows | None:
    """By an LP over paths, starting from those of `flows`. None if it is too large or too late.

    Where all must get something, those that `flows` leaves out stay out.
    """
    count, open_arcs = len(data.demands), np.flatnonzero(room_mbps > 0)
    if len(open_arcs) + count > _MOST_ROWS or not len(flows.mbps):
        return None
    served = flows.rates(count) > 0
    paths = Paths(data, flows.only(~flows.crossing(room_mbps <= 0)))
    program = _RateProgram(data, room_mbps, served, float(flows.mbps.mean()), engine)
    shut = np.where(room_mbps > 0, 0.0, np.inf)
    among = served if data.fair or data.ratio else np.ones(count, dtype=bool)
    among = among & ~data.single_path
    paths.extend(shut + 1 / data.cell_mbps, among=among)
    best = None
    for _ in range(_PRICINGS):
        known = paths.flows
        if budget.spent() or not len(known.mbps) or not program.solve(known, budget):
            break
        best = known._replace(mbps=program.mbps).used()
        nudge = 1e-9 * program.per_mbps.max() / data.cell_mbps * data.cell_mbps.min()
        paths.extend(shut + program.per_mbps + nudge, program.ceiling * (1 - 1e-6), among)
        if len(paths.flows.mbps) == len(known.mbps):
            break
    return best and scaled_to_fit(best, room_mbps)


class _RateProgram:
    """Rows: arcs, each commodity's most, and where there is a level, its least and its cap.

    The level is the smallest share, or under a fairness ratio the top rate.
    """

    def __init__(
        self,
        data: ProblemData,
        room_mbps: Floats,
        served: Bools,
        unit_mbps: float,
        engine: LpEngine,
    ) -> None:
        self._data, self._unit_mbps, self._columns = data, unit_mbps, 0
        self._open = np.flatnonzero(room_mbps > 0)
        self._worth = np.zeros(len(served)) if data.fair else data.weight / data.weight.max()
        each, nothing = sp.eye_array(len(served), format="csr"), np.zeros(len(served))
        blocks: list[tuple[sp.csr_array, Floats, Floats]]
        if data.fair:
            top = data.fair_mbps[served].mean()
            blocks = [(-each, nothing, served * data.fair_mbps / top)]
            highest = data.top_share * top
        else:
            blocks, highest = [(each, data.asked_mbps, nothing)], data.top_rate_mbps
            if data.ratio:
                blocks += [(-each, nothing, served * data.ratio), (each, nothing, nothing - 1)]
        self._by_commodity = sp.vstack([block[0] for block in blocks], format="csc")
        self._program: GrowingProgram = growing_program(engine)
        limits = np.concatenate([room_mbps[self._open], *(block[1] for block in blocks)])
        self._program.add_rows(limits / unit_mbps)
        level = np.concatenate([np.zeros(len(self._open)), *(block[2] for block in blocks)])
        self._program.add_columns(
            np.array([served.sum() * data.fair], float), sp.csc_array(level[:, None])
        )
        self._program.set_bounds(np.array([0]), np.zeros(1), np.array([highest / unit_mbps]))

    def solve(self, flows: Flows, budget: Budget) -> bool:
        data = self._data
        new = flows.only(np.arange(self._columns, len(flows.mbps)))
        self._columns = len(flows.mbps)
        parts = [new.matrix(data.arcs)[self._open], self._by_commodity[:, new.commodity]]
        self._program.add_columns(self._worth[new.commodity], sp.vstack(parts, format="csc"))
        if (found := self._program.solve(budget.seconds_left(), budget.spent)) is None:
            return False
        self.mbps = np.where(found.columns[1:] > 1e-9, found.columns[1:], 0.0) * self._unit_mbps
        self.per_mbps = np.zeros(data.arcs)
        self.per_mbps[self._open] = found.prices[: len(self._open)]
        self.ceiling = self._worth - found.prices[len(self._open) :] @ self._by_commodity
        return True
