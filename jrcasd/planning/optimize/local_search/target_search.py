"""Optimisation as a series of feasibility problems: set a target, and run min-conflicts.

Bisection for the fair share, and doubling batches for throughput; the choice of targets is our own.
Every solution that it yields fits its cells. The caller's `moves` bound the work.
"""

import math
from collections.abc import Iterator

import numpy as np

from jrcasd.model.arrays import Bools, Floats
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.paths import Flows
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.local_search.search_state import SearchState
from jrcasd.planning.optimize.relaxation.path_equilibration import Utility
from jrcasd.planning.optimize.solution import Solution

_FINEST_STEP = 5e-4  # of the share
_MOST_UNITS = 1e6  # of value, each of which costs a path search: very slow links make theirs tiny


def bisect_share(
    state: SearchState, among: Bools, low: float, high: float, moves: int, budget: Budget
) -> Iterator[Solution]:
    """Bisect for the best share that `among` can all have. Yields a solution per trial."""
    data, last = state.data, state.moves + moves
    sizes, counts = np.unique(data.fair_mbps[among], return_counts=True)
    # Shares that give most commodities whole cells, or halves, waste the least.
    grain = data.grain_mbps / sizes[counts.argmax()]
    high, retreat = min(high, data.top_share), 0.02
    share = high if high == data.top_share else _trial(low, high, retreat, grain)
    while high > low * (1 + _FINEST_STEP) and state.moves < last and not budget.spent():
        set_rates(state, among * data.fair_mbps * share)
        state.moves += len(data.demands)
        # A very slow link can be short of far more cells than there are.
        missing = min(state.shortfall, state.scheduler.occupancy.at.size)
        if state.make_feasible(moves // 4 + 2 * missing, budget.part(0.5)):
            low = share
        else:
            high, retreat = share * (1 - 1e-6), 2 * retreat
        yield state.solution()
        share = _trial(low, high, retreat, grain)


def _trial(low: float, high: float, retreat: float, grain: float) -> float:
    """A simple fraction of a grain near the middle, or near `retreat` from the top."""
    middle = max((low + high) / 2, high * (1 - 2 * retreat))
    low = max(low, high * (1 - 12 * retreat))
    for parts in (1, 2, 3, 4) if grain else ():
        step = grain / parts
        first, last = math.floor(low / step + 1e-6) + 1, math.floor(high / step + 1e-7)
        if first <= last:
            return step * min(max(round(middle / step), first), last)
    return middle


def set_rates(state: SearchState, rates_mbps: Floats) -> None:
    """Keep what the commodities have, in whole grains, and route the rest anew."""
    data, flows = state.data, state.flows
    part = np.minimum(rates_mbps / np.maximum(state.rates, 1e-300), 1.0)
    split = flows._replace(mbps=flows.mbps * (part * ~data.single_path)[flows.commodity])
    whole = flows._replace(mbps=(rates_mbps * data.single_path)[flows.commodity])
    state.set_flows(_in_grains(data, split).joined(whole.used()))
    top_up(state, rates_mbps)


def top_up(state: SearchState, rates_mbps: Floats) -> None:
    """Route what the commodities lack of these rates, in a few pieces each."""
    data = state.data
    for pieces in (1,) if data.single_path.all() else (4, 3, 2, 1):
        missing = rates_mbps - state.rates
        amount = np.where(missing > 1e-9 * rates_mbps, missing / pieces, 0.0)
        if data.grain_mbps and pieces > 1 and amount.any():
            amount = np.minimum(np.ceil(amount / data.grain_mbps - 1e-6) * data.grain_mbps, missing)
        state.admit(amount if pieces == 1 else amount * (data.grain_mbps > 0) * ~data.single_path)


def _in_grains(data: ProblemData, flows: Flows) -> Flows:
    grain = data.grain_mbps
    if not grain:
        return flows.used()
    return flows._replace(mbps=np.floor(flows.mbps / grain + 1e-6) * grain).used()


def _utility(state: SearchState) -> Utility:
    data = state.data
    top = float(state.rates.max(initial=0.0))
    most = np.minimum(data.asked_mbps, top) if data.ratio else data.asked_mbps
    return Utility(np.full(len(most), data.ratio * top), most, data.weight)


def _most_units(units_in_all: float) -> int:
    return 1 + int(0.005 * units_in_all)


def raise_throughput(state: SearchState, moves: int, budget: Budget) -> Iterator[Solution]:
    """Add value in batches that grow while they fit. Yields a solution for each."""
    data, last, units = state.data, state.moves + moves, 1
    utility = _utility(state)
    value = float(state.rates @ data.weight)
    unit = (data.grain_mbps or float(np.median(data.cell_mbps))) * float(data.weight.max())
    unit = max(unit, value / _MOST_UNITS)
    if not data.ratio:
        state.set_flows(_in_grains(data, state.flows))
        state.admit_value(utility, unit, int((value - state.rates @ data.weight) / unit + 1e-6))
    while state.moves < last and not budget.spent():
        if state.make_feasible(min(moves // 4, last - state.moves), budget, utility):
            units = min(max(2 * units, 1), _most_units(value / unit))
            value = float(state.rates @ data.weight)
            yield state.solution()
            state.admit_value(utility, unit, units)
            state.moves += 16 * units
        else:
            yield (solution := state.solution())
            state.set_flows(solution.flows)
            units = 0
    yield state.solution()
