"""The objective's side of the paper's LP (Eq 3, 4 and 14)."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Floats
from jrcasd.model.policy import Objective
from jrcasd.planning.classic.turns import even_pace
from jrcasd.planning.problem import Problem


class GoalRows(NamedTuple):
    """rates @ (Mb/s by demand) + level * (one more variable) <= limit."""

    rates: sp.csr_array
    level: Floats
    limit: Floats


class Goal(ABC):
    """Arrays follow `demands`: the routable ones, since one that is not would hold all at 0."""

    def __init__(self, problem: Problem, ratio: float) -> None:
        self.demands, self.ratio = np.flatnonzero(problem.routable), ratio
        self.asked_mbps = problem.network.demands.rate_mbps[self.demands]
        self.worth = problem.network.demands.weight[self.demands]  # of 1 Mb/s

    @abstractmethod
    def opening_mbps(self, narrowest_mbps: Floats) -> Floats:
        """Rates to start from, in proportions that stay within the rules when scaled down."""

    @abstractmethod
    def rows(self, opening_mbps: Floats) -> GoalRows:
        """Scaled so that the level is about 1 at the opening rates."""

    def level_worth(self, opening_mbps: Floats) -> float:
        return 0.0

    @abstractmethod
    def useful(self, rates_mbps: Floats) -> tuple[Floats, float]:
        """The part of these rates that counts, and its value."""

    @abstractmethod
    def bound(self, cost: Floats, budget: float) -> float:
        """The most value there is if 1 Mb/s of each demand has this cost, within this budget."""


class _MaxThroughput(Goal):
    def opening_mbps(self, narrowest_mbps: Floats) -> Floats:
        rates_mbps = np.minimum(self.asked_mbps, narrowest_mbps)
        return np.full(len(rates_mbps), rates_mbps.min()) if self.ratio else rates_mbps

    def rows(self, opening_mbps: Floats) -> GoalRows:
        """Under a fairness ratio, the level is the largest rate."""
        ones, capped = np.ones(len(self.demands)), sp.diags_array(1 / self.asked_mbps)
        if not self.ratio:
            return GoalRows(capped.tocsr(), 0 * ones, ones)
        each = sp.diags_array(1 / opening_mbps)
        rates = sp.vstack([capped, each, -each], format="csr")
        return GoalRows(rates, np.kron([0, -1, self.ratio], ones), np.kron([1, 0, 0], ones))

    def useful(self, rates_mbps: Floats) -> tuple[Floats, float]:
        rates_mbps = np.minimum(rates_mbps, self.asked_mbps)
        if self.ratio:
            rates_mbps = np.minimum(rates_mbps, rates_mbps.min() / self.ratio)
        return rates_mbps, float(self.worth @ rates_mbps)

    def bound(self, cost: Floats, budget: float) -> float:
        gain, asked = self.worth - cost, self.asked_mbps
        if not self.ratio:
            return budget + float(gain.clip(0) @ asked)
        # The gain is concave in the largest rate, and bends only where that meets a demand.
        highest = asked.min() / self.ratio
        rising = np.argsort(asked)
        levels, gains = np.r_[asked[rising].clip(max=highest), highest], np.r_[gain[rising], 0]
        won, lost = gains.clip(0), gains.clip(max=0).sum() * self.ratio
        at_levels = np.cumsum(won * levels) + (won.sum() - won.cumsum() + lost) * levels
        return budget + float(at_levels.max(initial=0))


class _ConcurrentFlow(Goal):
    """Demand scaling: the level is lambda, and is maximised."""

    def __init__(self, problem: Problem, ratio: float) -> None:
        super().__init__(problem, ratio)
        self.worth = np.zeros(len(self.demands))
        self._pace = even_pace(problem)[self.demands]
        self._highest = float(np.min(self.asked_mbps / self._pace))

    def opening_mbps(self, narrowest_mbps: Floats) -> Floats:
        return self._highest * self._pace

    def rows(self, opening_mbps: Floats) -> GoalRows:
        count = len(self.demands)
        rates = sp.diags_array(-1 / opening_mbps, shape=(count + 1, count), format="csr")
        highest = self._highest / self.level_worth(opening_mbps)
        return GoalRows(rates, np.ones(count + 1), np.r_[np.zeros(count), highest])

    def level_worth(self, opening_mbps: Floats) -> float:
        return self.useful(opening_mbps)[1]

    def useful(self, rates_mbps: Floats) -> tuple[Floats, float]:
        share = min(self._highest, float(np.min(rates_mbps / self._pace)))
        return share * self._pace, share

    def bound(self, cost: Floats, budget: float) -> float:
        full_cost = float(cost @ self._pace)
        return min(self._highest, budget / full_cost) if budget and full_cost else self._highest


def goal_of(problem: Problem, ratio: float) -> Goal:
    """There must be a routable demand."""
    fair = problem.network.policy.objective is Objective.FAIR
    return (_ConcurrentFlow if fair else _MaxThroughput)(problem, ratio)
