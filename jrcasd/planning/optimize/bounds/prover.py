"""When to tighten the bound, and how far."""

import numpy as np

from jrcasd.planning.core.budget import Budget
from jrcasd.planning.optimize.bounds.column_generation import ColumnGeneration
from jrcasd.planning.optimize.bounds.region import crowded_region
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.scheduling.admm import Admm
from jrcasd.planning.optimize.search import Search

_MOST_ARCS = 2000  # to take whole: the tables are dense, and the exact search is slow
_REGION_ARCS, _REGION_CUTS = 2400, 12  # of a larger mesh under SINR, and the cuts that locate it
_CLOSE = 0.999  # of the bound: a value that needs no better one
_WORTHWHILE = 0.99  # of the bound: a proof must promise less
_STEPS, _MOST_ATTEMPTS = 200, 8
_FEW_ARCS = 200  # attempts are so cheap here that they go on for their seeds alone
# Under SINR a short proof comes first. The gap that each leaves sets the next one's penalty.
_FIRST_VISITS, _MORE_VISITS = 12_000, 16
_REGION_PENALTY, _REGION_ATTEMPTS = 1.5, 4  # a region's prices are slow to settle
_PENALTY_PER_GAP, _LEAST_PENALTY, _MOST_PENALTY = 7.0, 0.6, 2.5


class Prover:
    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._attempts = incumbent, 0
        self._generation: ColumnGeneration | None = None
        data = incumbent.data
        self._is_whole, self._is_sinr = data.arcs <= _MOST_ARCS, data.problem.interference.additive
        self.is_done = data.radio_arcs < 2 or not (self._is_whole or self._is_sinr)
        # The sets behind a bound also make a good frame, for a search to take over.
        self.seeds: list[Admm] = []

    def step(self, search: Search, budget: Budget, visits: int) -> None:
        """Better prices, then a proof if one could pay."""
        incumbent, data = self._incumbent, self._incumbent.data
        self.is_done |= incumbent.value >= _CLOSE * incumbent.proof.bound
        if self.is_done or budget.spent():
            return
        generation = self._generation = self._generation or self._start(search, budget)
        if not generation:
            self.is_done = True
            return
        before, penalty = incumbent.proof.bound, generation.penalty
        generation.advance(_STEPS, budget.part(0.3))
        may_seed = incumbent.anchors.are_loose and not data.network.retune_slots.any()
        is_a_frame = len(generation.region) == data.radio_arcs and not penalty
        if may_seed and is_a_frame and (solution := generation.solution(budget)):
            solution = solution._replace(held=incumbent.anchors.aligned(solution.held))
            self.seeds.append(Admm(data, generation.lagrangian, solution))
        room = _WORTHWHILE * before / max(generation.estimated_bound(), 1e-300) - 1
        most = visits
        if self._is_sinr:
            most = min(
                visits, _FIRST_VISITS * _MORE_VISITS ** (self._attempts + (not self._is_whole))
            )
        if room > 0 and (proof := generation.prove(room, most, budget.part(0.97))):
            incumbent.prove(proof)
        # A proof that was given up says little of the gap that it could have reached.
        if room > 0 and self._is_sinr and (incumbent.proof.bound < before or not penalty):
            wanted = min(penalty / 2 + _PENALTY_PER_GAP * generation.gap, _MOST_PENALTY)
            generation.penalise(wanted if wanted > _LEAST_PENALTY else 0.0)
        self._attempts += 1
        has_more = room > 0 and (most < visits or generation.penalty > penalty)
        has_more |= not self._is_whole and self._attempts < _REGION_ATTEMPTS
        is_stuck = incumbent.proof.bound >= _WORTHWHILE * before and data.arcs > _FEW_ARCS
        self.is_done = (is_stuck and not has_more) or self._attempts == _MOST_ATTEMPTS

    def _start(self, search: Search, budget: Budget) -> ColumnGeneration | None:
        data, relaxation = self._incumbent.data, search.relaxation
        if self._is_whole:
            return ColumnGeneration(data, relaxation.lagrangian, np.arange(data.radio_arcs))
        relaxation.advance(_REGION_CUTS, budget.part(0.2))
        self._incumbent.prove(relaxation.proof, relaxation.pricing)
        if not len(region := crowded_region(relaxation.lagrangian, _REGION_ARCS)):
            return None
        generation = ColumnGeneration(data, relaxation.lagrangian, region)
        generation.penalise(_REGION_PENALTY)
        return generation
