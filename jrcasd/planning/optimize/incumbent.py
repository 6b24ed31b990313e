"""The best solution and the best bound so far, shared by the threads of a search."""

import threading

from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.anchors import Anchors
from jrcasd.planning.optimize.relaxation.constraints import Pricing, Proof, no_proof
from jrcasd.planning.optimize.solution import Solution, score_of

_CLOSE_ENOUGH = 1 - 1e-6


class Incumbent:
    def __init__(self, data: ProblemData, start: Solution, anchors: Anchors) -> None:
        self.data, self.anchors, self._lock = data, anchors, threading.Lock()
        self.best, self.score = start, score_of(data, start.flows)
        self._worth = self.score
        self.proof: Proof = no_proof(data)
        self.pricing: Pricing | None = None  # the best over rows, which a change leaves valid
        self.priced_bound = self.proof.bound
        self.everyone = int(data.problem.routable.sum()) if data.fair or data.ratio else 0

    @property
    def value(self) -> float:
        """In the objective's own measure."""
        return self.score.value if self.all_served or not self.data.fair else 0.0

    @property
    def stated_bound(self) -> float:
        """For shares of what is asked. The proof's is for shares of what is claimed."""
        return min(self.proof.bound, self.data.problem.claims.top_share)

    @property
    def all_served(self) -> bool:
        return self.score.served == self.everyone

    def is_settled(self) -> bool:
        return self.all_served and self.value >= self.proof.bound * _CLOSE_ENOUGH

    def offer(self, solution: Solution) -> bool:
        """Its flows must fit its cells."""
        score = score_of(self.data, solution.flows)
        worth = score._replace(value=score.value * self.anchors.discount(solution.held))
        with self._lock:
            if not worth.beats(self._worth):
                return False
            self.best, self.score, self._worth = solution, score, worth
            return True

    def prove(self, proof: Proof, pricing: Pricing | None = None) -> None:
        with self._lock:
            if pricing and proof.bound < self.priced_bound:
                self.pricing, self.priced_bound = pricing, proof.bound
            if proof.bound < self.proof.bound:
                self.proof = proof
