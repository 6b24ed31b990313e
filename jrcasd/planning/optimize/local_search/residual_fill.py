"""Progressive filling (Bertsekas and Gallager, 1992) of the airtime that the objective leaves.

The poorest demands rise first, in geometric steps, so it is only roughly max-min fair. No rate
falls. Each commodity takes a number of augmentations logarithmic in its rate.
"""

import numpy as np

from jrcasd.model.arrays import Bools, Floats
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.paths import distances
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.local_search.search_state import CostTerms, SearchState

_GROWTH = 1.3  # of the water level in each pass
_AT_ONCE = 100  # commodities, between looks at the clock
_LONGEST_DETOUR = 2.0  # in airtime, against the shortest path


def grace_seconds(data: ProblemData) -> float:
    """To hand out the frame when the time is up: a late plan is better than an empty one."""
    return 0.25 + 0.003 * data.nodes


def minimal_mbps(data: ProblemData) -> Floats:
    """So little that all commodities together fit one cell of any arc."""
    share = min(float(data.cell_mbps.min() / data.fair_mbps.sum()), data.top_share)
    return data.fair_mbps * share


def serve_starved(state: SearchState, owed: Bools) -> None:
    """Whoever is owed something and has nothing gets a minimal rate, by any detour."""
    starved = np.flatnonzero(owed & (state.rates == 0))
    if len(starved):
        terms = state.terms._replace(per_missing_cell=state.floor.copy())
        state.augment(starved, minimal_mbps(state.data), terms, np.full(len(owed), np.inf))


def water_fill(state: SearchState, most_mbps: Floats, budget: Budget) -> None:
    """Raise a water level. A commodity drops out when it can no longer keep up with it."""
    data, rising = state.data, state.rates < most_mbps * (1 - 1e-6)
    airtime = state.closed + data.footprint / data.cell_mbps
    terms = CostTerms(airtime, np.zeros(data.arcs), np.zeros(data.arcs))
    cutoff, most = _LONGEST_DETOUR * distances(data, airtime, rising), most_mbps
    if data.ratio:
        rising &= state.rates > 0  # a newcomer's small rate would cap everyone's
    elif not data.fair:  # throughput gains most from whoever needs the least airtime
        cheapest_first = np.flatnonzero(rising)[np.argsort((cutoff / data.weight)[rising])]
        for some in np.array_split(cheapest_first, len(cheapest_first) // _AT_ONCE + 1):
            if not budget.spent():
                state.augment(some, most - state.rates, terms, cutoff)
    pace = np.full(len(most), _GROWTH)
    least_step = np.minimum(float(np.median(data.cell_mbps)) / 4, most_mbps / 8)
    while (rising := rising & (state.rates < most * (1 - 1e-9))).any() and not budget.spent():
        before = state.rates.copy()
        share = np.maximum(before, least_step) / most_mbps
        if data.ratio:
            most = np.minimum(most_mbps, _GROWTH * before[before > 0].min() / data.ratio)
        turn = np.flatnonzero(rising & (share <= share[rising].min() * _GROWTH))
        extra = np.minimum(np.maximum(before, least_step) * pace, most) - before
        turn = turn[np.argsort((before / most_mbps / data.weight)[turn], kind="stable")]
        for some in data.in_batches(turn[extra[turn] > 0]):
            if not budget.spent():
                state.augment(some, extra, terms, cutoff)
        rising[turn] = state.rates[turn] >= (before + extra)[turn] * (1 - 1e-9)
        pace[turn] = np.minimum(pace[turn] * 1.05, 2.0)
