"""One thread's search: rounds of steering and climbing, each with twice the work of the last."""

from collections.abc import Iterable

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.planning.optimize.budget import Budget
from jrcasd.planning.optimize.climbing import climb_share, climb_throughput
from jrcasd.planning.optimize.draft import Draft, room_mbps, score_of
from jrcasd.planning.optimize.leftovers import serve_starved, sliver_mbps
from jrcasd.planning.optimize.rates import best_rates
from jrcasd.planning.optimize.relaxation import Relaxation
from jrcasd.planning.optimize.standings import Standings
from jrcasd.planning.optimize.static import StaticChannels
from jrcasd.planning.optimize.steering import Steering
from jrcasd.planning.optimize.workbench import Workbench
from jrcasd.planning.options import LpEngine

_FIRST_STEPS, _SECOND_STEPS, _MOST_STEPS = 7, 40, 3000
_LEAST_ARC_STEPS = 8000  # a small mesh can afford a better first round
_FIRST_CUTS, _MORE_CUTS = 5, 8
_PASSABLE, _HOPE = 0.9, 0.03  # of what steering promised: enough for a start, and what may be added
_LEAST_MOVES = 3000
_SEED_MOVES = 25  # for each cell and arc
_PATIENCE = 5  # rounds without a gain
# For each step and busy arc. Steering alone gets throughput nearly into whole cells.
_FAIR_MOVES, _THROUGHPUT_MOVES = 1.5, 0.3


class Search:
    def __init__(self, standings: Standings, engine: LpEngine, seed: list[int]) -> None:
        self.standings, self.mesh, self._engine = standings, standings.mesh, engine
        self._random = np.random.default_rng(seed)
        self.relaxation = Relaxation(self.mesh, self._random)
        self._steering: Steering | None = None
        self._static = StaticChannels(self.mesh) if self.mesh.static else None
        self.rounds = self._last_gain = 0
        self._passable = 0.0

    def is_exhausted(self) -> bool:
        return self.rounds - self._last_gain > _PATIENCE

    def play_round(self, budget: Budget) -> None:
        standings, before = self.standings, self.standings.score
        budget = budget.until(standings.is_settled)
        most = min(_SECOND_STEPS + 2 * self.mesh.arcs, _MOST_STEPS)
        steps = (
            min(_SECOND_STEPS << min(self.rounds - 1, 16), most) if self.rounds else _FIRST_STEPS
        )
        steps = max(steps, min(_LEAST_ARC_STEPS // self.mesh.arcs, _SECOND_STEPS))
        # Prices take longer to spread over a large mesh.
        cuts = (_MORE_CUTS if self.rounds else _FIRST_CUTS) * max(self.mesh.nodes / 100, 1) ** 0.16
        self.relaxation.advance(int(cuts), budget.part(0.25))
        standings.prove(self.relaxation.proof, self.relaxation.pricing)
        if not budget.spent():
            steering = self._steer(steps, budget.part(0.6 if self.mesh.fair else 0.85))
            draft, prices = steering.draft(), steering.prices()
            busy = np.count_nonzero(draft.flows.loads(self.mesh.arcs))
            moves = _FAIR_MOVES if self.mesh.fair else _THROUGHPUT_MOVES
            self.climb(draft, prices, max(int(moves * steps * busy), _LEAST_MOVES), budget)
        self.rounds += 1
        if standings.score.beats(before):
            self._last_gain = self.rounds

    def adopt(self, seed: Steering, budget: Budget) -> None:
        """Climb from another's frame, and steer on from there if it was better."""
        before, draft = self.standings.score, seed.draft()
        if not self.mesh.single_path:
            moves = _SEED_MOVES * (self.mesh.slots * self.mesh.channels.shape[1] + self.mesh.arcs)
            self.climb(draft, seed.prices(), moves, budget.until(self.standings.is_settled))
        if self.standings.score.beats(before) or self.mesh.single_path:
            self._steering, self._last_gain = seed, self.rounds

    def _steer(self, steps: int, budget: Budget) -> Steering:
        start = self.relaxation.market
        if self._static:
            return self._static.steer(start, self.standings.best, steps, budget)
        if self._steering is None:
            self._steering = Steering(self.mesh, start, self.standings.best)
        self._steering.run(steps, budget, is_rough=steps < 2 * _FIRST_STEPS)
        return self._steering

    def climb(self, draft: Draft, prices: Floats, moves: int, budget: Budget) -> None:
        """From a draft whose flows nearly fit."""
        mesh, standings = self.mesh, self.standings
        bench = Workbench(mesh, draft, prices, self._random)
        promised = score_of(mesh, draft.flows).value
        self._passable = _PASSABLE * promised
        standings.offer(bench.draft(), prices)
        if not self._is_in_a_hurry():
            self._rate(draft, prices, budget)
        if self._is_in_a_hurry():
            return
        if not mesh.fair:
            self._follow(climb_throughput(bench, moves, budget), prices, budget)
        elif (among := bench.rates > 0).any():
            # The larger the mesh, the surer that some corner of it cannot do better.
            hoped = min(promised * (1 + _HOPE * min(300 / mesh.nodes, 1)), standings.proof.bound)
            trials = climb_share(bench, among, standings.value, hoped, moves, budget)
            self._follow(trials, prices, budget)
        if not standings.all_served:
            self._serve_all(draft, prices, moves, budget)

    def _serve_all(self, draft: Draft, prices: Floats, moves: int, budget: Budget) -> None:
        """In a short frame, first find a cell for each hop of the fewest hops that reach all."""
        mesh, standings = self.mesh, self.standings
        bench = Workbench(mesh, Draft(draft.allowed), prices, self._random)
        bench.admit(sliver_mbps(mesh))
        if not bench.fit(moves, budget.part(0.5)):
            bench.set_flows(bench.draft().flows)
            serve_starved(bench, np.ones(len(mesh.demands), dtype=bool))
        self._follow([bench.draft()], prices, budget)
        bench = Workbench(mesh, standings.best, prices, self._random)
        if not mesh.fair:
            self._follow(climb_throughput(bench, moves, budget), prices, budget)
        elif (among := bench.rates > 0).any():
            trials = climb_share(bench, among, standings.score.value, 1.0, moves, budget)
            self._follow(trials, prices, budget)

    def _follow(self, drafts: Iterable[Draft], prices: Floats, budget: Budget) -> None:
        last = best = None
        for last in drafts:
            if self.standings.offer(last, prices):
                best = last
                if self._is_in_a_hurry():
                    return
        for draft in (last,) if best is last else (best, last):
            if draft:
                self._rate(draft, prices, budget)

    def _is_in_a_hurry(self) -> bool:
        """The first round only has to give everyone something to start with."""
        return (
            not self.rounds and self.standings.all_served and self.standings.value >= self._passable
        )

    def _rate(self, draft: Draft, prices: Floats, budget: Budget) -> None:
        room = room_mbps(self.mesh, draft.held)
        if flows := best_rates(self.mesh, draft.flows, room, self._engine, budget):
            self.standings.offer(draft._replace(flows=flows), prices)
