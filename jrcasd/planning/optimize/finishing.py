"""Turn a solution into a plan."""

from collections import defaultdict

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.model.plan import Path, Plan, Schedule
from jrcasd.planning.assemble import assemble
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.occupancy import as_cells
from jrcasd.planning.core.paths import Flows
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.delay.spare_cells import cells_worth_having, uses_spare_cells
from jrcasd.planning.optimize.local_search.greedy_augmentation import NewPaths
from jrcasd.planning.optimize.local_search.residual_fill import serve_starved, water_fill
from jrcasd.planning.optimize.local_search.search_state import SearchState
from jrcasd.planning.optimize.solution import Solution

DUST = 1e-12  # of a demand's rate: a path this thin is left over from rounding
_LEAST_GAIN = 0.25  # of a demand's rate, for one more path


def filled(
    data: ProblemData, solution: Solution, budget: Budget, most_hops: Floats | None = None
) -> Solution:
    """With the rest of the frame handed out, and no cell that carries nothing.

    With `most_hops`, by commodity, paths stay few and short, and cells that cut delay stay too.
    """
    if not len(data.demands):
        return solution
    state = SearchState(data, solution, data.footprint, np.random.default_rng(0))
    spare = 0
    if most_hops is not None:
        state.new_paths = NewPaths(np.inf, _LEAST_GAIN, most_hops)
        spare = cells_worth_having(data.network.frame) * uses_spare_cells(data.network.policy)
    everyone = np.ones(len(data.demands), dtype=bool)
    # Under a fairness ratio, a late minimal rate would cap all who are served already.
    if not len(solution.flows.mbps) if data.ratio else data.fair:
        serve_starved(state, everyone)
    water_fill(state, data.claimed_mbps, budget)
    if data.problem.claims.reasons:
        water_fill(state, data.asked_mbps, budget)
    return state.solution(lean=True, spare=spare)


def plan_of(data: ProblemData, solution: Solution, bound: float, before: Schedule | None) -> Plan:
    """Cells keep the radios that they had `before`."""
    cells = as_cells(data, solution.held)
    return assemble(data.problem, cells, paths_of(data, solution.flows), bound, before)


def paths_of(data: ProblemData, flows: Flows) -> dict[int, list[Path]]:
    """By demand."""
    paths = defaultdict(list)
    flows = flows.only(flows.mbps > DUST * flows.rates(len(data.demands))[flows.commodity])
    heads, start = data.graph.head[flows.arcs].tolist(), flows.start.tolist()
    sources = data.graph.tail[flows.arcs[flows.start[:-1]]].tolist()
    rows = zip(data.demands[flows.commodity].tolist(), sources, flows.mbps.tolist(), strict=True)
    for path, (demand, source, rate_mbps) in enumerate(rows):
        paths[demand].append(Path((source, *heads[start[path] : start[path + 1]]), rate_mbps))
    return paths
