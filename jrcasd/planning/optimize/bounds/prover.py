"""When to tighten the bound, and how far."""

from jrcasd.planning.core.budget import Budget
from jrcasd.planning.optimize.bounds.column_generation import ColumnGeneration
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.scheduling.admm import Admm
from jrcasd.planning.optimize.search import Search

_MOST_ARCS = 2000  # the tables are dense, and the exact search is hopeless long before
_CLOSE = 0.999  # of the bound: a value that needs no better one
_WORTHWHILE = 0.99  # of the bound: a proof must promise less
_STEPS, _MOST_ATTEMPTS = 200, 8
_FEW_ARCS = 200  # attempts are so cheap here that they go on for their seeds alone


class Prover:
    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._attempts = incumbent, 0
        self._generation: ColumnGeneration | None = None
        self.is_done = not 1 < incumbent.data.radio_arcs <= incumbent.data.arcs <= _MOST_ARCS
        # The sets behind a bound also make a good frame, for a search to take over.
        self.seeds: list[Admm] = []

    def step(self, search: Search, budget: Budget, visits: int) -> None:
        """Better prices, then a proof if one could pay."""
        incumbent, data = self._incumbent, self._incumbent.data
        self.is_done |= incumbent.value >= _CLOSE * incumbent.proof.bound
        if self.is_done or budget.spent():
            return
        self._generation = self._generation or ColumnGeneration(data, search.relaxation.lagrangian)
        generation, before = self._generation, incumbent.proof.bound
        generation.advance(_STEPS, budget.part(0.3))
        may_seed = incumbent.anchors.are_loose and not data.network.retune_slots.any()
        if may_seed and (solution := generation.solution(budget)):
            solution = solution._replace(held=incumbent.anchors.aligned(solution.held))
            self.seeds.append(Admm(data, generation.lagrangian, solution))
        room = _WORTHWHILE * before / max(generation.estimated_bound(), 1e-300) - 1
        if room > 0 and (proof := generation.prove(room, visits, budget.part(0.97))):
            incumbent.prove(proof)
        self._attempts += 1
        is_stuck = incumbent.proof.bound >= _WORTHWHILE * before and data.arcs > _FEW_ARCS
        self.is_done = is_stuck or self._attempts == _MOST_ATTEMPTS
