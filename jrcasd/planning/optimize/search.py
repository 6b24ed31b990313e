"""One thread's search: rounds of relaxation, ADMM, local search and an LP for the rates.

A matheuristic of our own. Only what fits its cells is offered to the incumbent. Each round has
twice the steps of the last, up to a cap.
"""

from collections.abc import Iterable

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.occupancy import tuning_of
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.local_search.rate_lp import best_rates
from jrcasd.planning.optimize.local_search.residual_fill import minimal_mbps, serve_starved
from jrcasd.planning.optimize.local_search.search_state import SearchState
from jrcasd.planning.optimize.local_search.target_search import bisect_share, raise_throughput
from jrcasd.planning.optimize.relaxation.cutting_planes import Relaxation
from jrcasd.planning.optimize.scheduling.admm import Admm
from jrcasd.planning.optimize.scheduling.static_channels import static_channels
from jrcasd.planning.optimize.solution import Solution, room_mbps, score_of
from jrcasd.planning.options import LpEngine

_FIRST_STEPS, _SECOND_STEPS, _MOST_STEPS = 7, 40, 3000
_LEAST_ARC_STEPS = 8000  # a small mesh can afford a better first round
_FIRST_CUTS, _MORE_CUTS = 5, 8
_PASSABLE, _HOPE = 0.9, 0.03  # of what ADMM promised: enough for a start, and what may be added
_LEAST_MOVES = 3000
_SEED_MOVES = 25  # for each cell and arc
_LOCAL_PULL = 0.5  # min-conflicts needs more freedom than ADMM to end the last shortages
_PATIENCE = 5  # rounds without a gain
# For each step and busy arc. ADMM alone gets throughput nearly into whole cells.
_FAIR_MOVES, _THROUGHPUT_MOVES = 1.5, 0.3


class Search:
    def __init__(self, incumbent: Incumbent, engine: LpEngine, seed: list[int]) -> None:
        self.incumbent, self.data, self._engine = incumbent, incumbent.data, engine
        self._random = np.random.default_rng(seed)
        self.relaxation = Relaxation(self.data, self._random)
        self._admm: Admm | None = None
        radios = self.data.distinct
        self._static = static_channels(self.data, incumbent.anchors, radios.is_static)
        # Radios that are slow to retune may do best by staying, so some rounds hold them still.
        is_slow = radios.is_static | (radios.retune_slots > 0)
        self._held_still = None
        if radios.retune_slots.any():
            self._held_still = static_channels(self.data, incumbent.anchors, is_slow)
        self.rounds = self._last_gain = 0
        self._passable = 0.0

    def is_exhausted(self) -> bool:
        return self.rounds - self._last_gain > _PATIENCE

    def run_round(self, budget: Budget) -> None:
        incumbent, before = self.incumbent, self.incumbent.score
        budget = budget.until(incumbent.is_settled)
        most = min(_SECOND_STEPS + 2 * self.data.arcs, _MOST_STEPS)
        steps = (
            min(_SECOND_STEPS << min(self.rounds - 1, 16), most) if self.rounds else _FIRST_STEPS
        )
        steps = max(steps, min(_LEAST_ARC_STEPS // self.data.arcs, _SECOND_STEPS))
        # Prices take longer to spread over a large mesh.
        cuts = (_MORE_CUTS if self.rounds else _FIRST_CUTS) * max(self.data.nodes / 100, 1) ** 0.16
        self.relaxation.advance(int(cuts), budget.part(0.25))
        incumbent.prove(self.relaxation.proof, self.relaxation.pricing)
        if not budget.spent():
            admm = self._run_admm(steps, budget.part(0.6 if self.data.fair else 0.85))
            solution, prices = admm.solution(), admm.prices()
            busy = np.count_nonzero(solution.flows.loads(self.data.arcs))
            moves = _FAIR_MOVES if self.data.fair else _THROUGHPUT_MOVES
            self.local_search(
                solution, prices, max(int(moves * steps * busy), _LEAST_MOVES), budget
            )
        self.rounds += 1
        if incumbent.score.beats(before):
            self._last_gain = self.rounds
        elif self.rounds > 1:
            incumbent.anchors.weaken()

    def adopt(self, seed: Admm, budget: Budget) -> None:
        """Search from another's frame, and go on with its ADMM if it was better."""
        before, solution = self.incumbent.score, seed.solution()
        if not self.data.single_path.any():
            moves = _SEED_MOVES * (self.data.slots * self.data.channels.shape[1] + self.data.arcs)
            self.local_search(
                solution, seed.prices(), moves, budget.until(self.incumbent.is_settled)
            )
        if self.incumbent.score.beats(before) or self.data.single_path.any():
            self._admm, self._last_gain = seed, self.rounds

    def _run_admm(self, steps: int, budget: Budget) -> Admm:
        start = self.relaxation.lagrangian
        if self._held_still and self.rounds % 2 == 0:
            admm = self._held_still.run(start, self.incumbent.best, steps, budget)
            if score_of(self.data, admm.solution().flows).value < _PASSABLE * self.incumbent.value:
                self._held_still = None
            else:
                self._admm = None  # the next round sets the best frame's radios free
            return admm
        if self._static:
            return self._static.run(start, self.incumbent.best, steps, budget)
        if self._admm is None:
            best = self.incumbent.best
            self._admm = Admm(
                self.data, start, best._replace(tuning=tuning_of(self.data, best.held))
            )
        self._admm.run(steps, budget, self.incumbent.anchors, is_rough=steps < 2 * _FIRST_STEPS)
        return self._admm

    def local_search(self, solution: Solution, prices: Floats, moves: int, budget: Budget) -> None:
        """From a solution whose flows nearly fit."""
        data, incumbent = self.data, self.incumbent
        state = SearchState(data, solution, prices, self._random)
        state.scheduler = incumbent.anchors.applied_to(state.scheduler, _LOCAL_PULL)
        promised = score_of(data, solution.flows).value
        self._passable = _PASSABLE * promised
        incumbent.offer(state.solution())
        if not self._is_in_a_hurry():
            self._rate(solution, budget)
        if self._is_in_a_hurry():
            return
        if not data.fair:
            self._follow(raise_throughput(state, moves, budget), budget)
        elif (among := state.rates > 0).any():
            # The larger the mesh, the surer that some corner of it cannot do better.
            hoped = min(promised * (1 + _HOPE * min(300 / data.nodes, 1)), incumbent.proof.bound)
            trials = bisect_share(state, among, incumbent.value, hoped, moves, budget)
            self._follow(trials, budget)
        if not incumbent.all_served:
            self._serve_all(solution, prices, moves, budget)

    def _serve_all(self, solution: Solution, prices: Floats, moves: int, budget: Budget) -> None:
        """In a short frame, first find a cell for each hop of the fewest hops that reach all."""
        data, incumbent = self.data, self.incumbent
        state = SearchState(data, Solution(solution.tuning), prices, self._random)
        state.admit(minimal_mbps(data))
        if not state.make_feasible(moves, budget.part(0.5)):
            state.set_flows(state.solution().flows)
            serve_starved(state, np.ones(len(data.demands), dtype=bool))
        self._follow([state.solution()], budget)
        state = SearchState(data, incumbent.best, prices, self._random)
        if not data.fair:
            self._follow(raise_throughput(state, moves, budget), budget)
        elif (among := state.rates > 0).any():
            trials = bisect_share(state, among, incumbent.score.value, 1.0, moves, budget)
            self._follow(trials, budget)

    def _follow(self, solutions: Iterable[Solution], budget: Budget) -> None:
        last = best = None
        for last in solutions:
            if self.incumbent.offer(last):
                best = last
                if self._is_in_a_hurry():
                    return
        for solution in (last,) if best is last else (best, last):
            if solution:
                self._rate(solution, budget)

    def _is_in_a_hurry(self) -> bool:
        """The first round only has to give everyone something to start with."""
        return (
            not self.rounds and self.incumbent.all_served and self.incumbent.value >= self._passable
        )

    def _rate(self, solution: Solution, budget: Budget) -> None:
        room = room_mbps(self.data, solution.held)
        if flows := best_rates(self.data, solution.flows, room, self._engine, budget):
            self.incumbent.offer(solution._replace(flows=flows))
