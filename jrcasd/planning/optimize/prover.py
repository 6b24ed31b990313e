"""When to tighten the bound, and how far."""

from jrcasd.planning.optimize.budget import Budget
from jrcasd.planning.optimize.search import Search
from jrcasd.planning.optimize.standings import Standings
from jrcasd.planning.optimize.steering import Steering
from jrcasd.planning.optimize.tightening import Tightening

_MOST_ARCS = 2000  # the tables are dense, and the exact search is hopeless long before
_CLOSE = 0.999  # of the bound: a value that needs no better one
_WORTHWHILE = 0.99  # of the bound: a proof must promise less
_STEPS, _MOST_ATTEMPTS = 200, 8
_FEW_ARCS = 200  # attempts are so cheap here that they go on for their seeds alone


class Prover:
    def __init__(self, standings: Standings) -> None:
        self._standings, self._attempts = standings, 0
        self._tightening: Tightening | None = None
        self.is_done = not 1 < standings.mesh.radio_arcs <= standings.mesh.arcs <= _MOST_ARCS
        # The sets behind a bound also make a good frame, for a search to take over.
        self.seeds: list[Steering] = []

    def step(self, search: Search, budget: Budget, visits: int) -> None:
        """Better prices, then a proof if one could pay."""
        standings, mesh = self._standings, self._standings.mesh
        self.is_done |= standings.value >= _CLOSE * standings.proof.bound
        if self.is_done or budget.spent():
            return
        self._tightening = self._tightening or Tightening(mesh, search.relaxation.market)
        tightening, before = self._tightening, standings.proof.bound
        tightening.advance(_STEPS, budget.part(0.3))
        if not mesh.static and (draft := tightening.draft(budget)):
            self.seeds.append(Steering(mesh, tightening.market, draft))
        room = _WORTHWHILE * before / max(tightening.hope(), 1e-300) - 1
        if room > 0 and (proof := tightening.prove(room, visits, budget.part(0.97))):
            standings.prove(proof)
        self._attempts += 1
        is_stuck = standings.proof.bound >= _WORTHWHILE * before and mesh.arcs > _FEW_ARCS
        self.is_done = is_stuck or self._attempts == _MOST_ATTEMPTS
