"""Al-Ayyoub and Gupta's LP (Eq 13 to 21), by column and row generation over paths.

Paths join as their prices call for them, and rows as they are broken. So there is a feasible flow
and a proven bound at every moment. A round costs one `linprog` and one pricing of all demands.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.classic.capacity import Capacity
from jrcasd.planning.classic.goals import Goal
from jrcasd.planning.classic.shortest import Way, airtime_cost, cheapest_ways
from jrcasd.planning.classic.turns import Clock, Stop
from jrcasd.planning.lp import growing_program
from jrcasd.planning.options import LpEngine
from jrcasd.planning.problem import Problem

_TOLL = 1e-5  # of the value, charged on airtime: of equal optima, the one without detours wins
_SLACK = 1e-6
_NEW_ROWS = 40  # of interference, in each round
_IDLE_ROUNDS = 2
_MOST_ROUNDS = 500
_MARKUPS = (0.0, 1.0, *(1 + 4.0**-power for power in range(-1, 11)))

T = TypeVar("T")


class LpFlow(NamedTuple):
    rates_mbps: dict[Way, float]
    value: float
    bound: float  # on the LP's optimum


def airtime_of(problem: Problem, rates_mbps: Mapping[Way, float]) -> Floats:
    """For each link of the network."""
    rates = np.fromiter(rates_mbps.values(), float)
    return np.asarray(_airtime_per_mbps(problem, list(rates_mbps)) @ rates)


def _airtime_per_mbps(problem: Problem, ways: Sequence[Way]) -> sp.csc_array:
    links = np.array([link for way in ways for link in way.links], dtype=np.int64)
    starts = np.cumsum([0, *(len(way.links) for way in ways)])
    capacity = problem.network.links.capacity_mbps
    return sp.csc_array((1 / capacity[links], links, starts), shape=(len(capacity), len(ways)))


def relax(problem: Problem, capacity: Capacity, goal: Goal, clock: Clock, stop: Stop) -> LpFlow:
    program = _Program(problem, capacity, goal)
    for _ in range(_MOST_ROUNDS):
        if stop() or not program.improve(0.8 * clock.seconds_left()):
            break
    return program.result()


class _WorkingSet(Generic[T]):
    """Rows or columns in play. An idle one is dropped, but only once, so that nothing cycles."""

    def __init__(self, members: Iterable[T]) -> None:
        self.idle: dict[T, int] = dict.fromkeys(members, 0)
        self._dropped: set[T] = set()

    def renew(self, busy: Iterable[T]) -> None:
        self.idle = {each: rounds + 1 for each, rounds in self.idle.items()}
        self.idle.update(dict.fromkeys(busy, 0))
        stale = {each for each, rounds in self.idle.items() if rounds > _IDLE_ROUNDS}
        for each in stale - self._dropped:
            del self.idle[each]
        self._dropped |= stale


class _Program:
    def __init__(self, problem: Problem, capacity: Capacity, goal: Goal) -> None:
        self._problem, self._capacity, self._goal = problem, capacity, goal
        self._best = LpFlow({}, -1.0, np.inf)
        ways = self._cheapest(airtime_cost(problem))
        opening = goal.opening_mbps(self._narrowest_mbps(ways))
        usage = self._offer(ways, opening)
        self._opening_mbps = opening / max(1.0, usage.max())
        self._scale = self._best.value / len(ways) or 1.0
        airtime = _airtime_per_mbps(problem, ways) @ self._opening_mbps
        self._toll = _TOLL * self._scale * len(ways) / (airtime.sum() or 1.0)
        self._ways, self._rows = _WorkingSet(ways), _WorkingSet(self._broken(usage))
        self._prices: Floats = np.zeros(len(airtime))  # those with the best bound so far
        self._budget, self._estimate = 0.0, np.inf

    def improve(self, seconds: float) -> bool:
        """One more round. False if there is nothing left to gain, or the solver gave up."""
        ways, rows = list(self._ways.idle), np.array(sorted(self._rows.idle), dtype=np.int64)
        matrix = self._capacity.rows(rows)
        if (solved := self._solve(ways, matrix, seconds)) is None:
            return False
        rates_mbps, row_prices = solved
        usage = self._offer(ways, rates_mbps)
        broken = [row for row in self._broken(usage) if row not in self._rows.idle]
        better = self._better_ways(ways, rates_mbps, row_prices @ matrix, float(row_prices.sum()))
        self._rows.renew([*rows[usage[rows] > 1 - _SLACK].tolist(), *broken])
        self._ways.renew([*(ways[at] for at in np.flatnonzero(rates_mbps)), *better])
        return bool(broken or better)

    def result(self) -> LpFlow:
        """Weak duality: any prices on the rows give a bound, whatever the solver thought."""
        cost = self._priced(self._prices)[1]
        return self._best._replace(bound=max(self._bound(cost, self._budget), self._best.value))

    def _bound(self, cost: Floats, budget: float) -> float:
        """A path priced a hair too low makes much of a boundless demand, so try higher prices."""
        return min(self._goal.bound(markup * cost, markup * budget) for markup in _MARKUPS)

    def _solve(
        self, ways: list[Way], matrix: sp.csr_array, seconds: float
    ) -> tuple[Floats, Floats] | None:
        """The ways' rates and the rows' prices. Units keep the LP's numbers near 1."""
        goal, owner = self._goal, self._owners(ways)
        unit_mbps = np.minimum(self._opening_mbps[owner], self._narrowest_mbps(ways))
        airtime = _airtime_per_mbps(self._problem, ways) @ sp.diags_array(unit_mbps)
        shape = len(goal.demands), len(ways)
        rates = sp.csr_array((unit_mbps, (owner, np.arange(len(ways)))), shape=shape)
        asked = goal.rows(self._opening_mbps)
        blocks = [[matrix @ airtime, None], [asked.rates @ rates, asked.level[:, None]]]
        worth = goal.worth[owner] * unit_mbps - self._toll * airtime.sum(axis=0)
        program = growing_program(LpEngine.SCIPY)
        program.add_rows(np.r_[np.ones(matrix.shape[0]), asked.limit])
        program.add_columns(
            np.r_[worth, goal.level_worth(self._opening_mbps)] / self._scale,
            sp.block_array(blocks, format="csc"),
        )
        if (found := program.solve(seconds)) is None:
            return None
        return found.columns[:-1].clip(0) * unit_mbps, found.prices[: matrix.shape[0]] * self._scale

    def _offer(self, ways: list[Way], rates_mbps: Floats) -> Floats:
        """Keep the flow if it is the best yet, once it is scaled to fit. Returns its usage."""
        usage = self._capacity.usage(_airtime_per_mbps(self._problem, ways) @ rates_mbps)
        owner, rates_mbps = self._owners(ways), rates_mbps / max(1.0, usage.max())
        totals = np.bincount(owner, rates_mbps, len(self._goal.demands)).astype(float)
        useful, value = self._goal.useful(totals)
        if value >= self._best.value * (1 - _SLACK):
            rates_mbps = rates_mbps * useful[owner] / totals[owner].clip(1e-300)
            pairs = zip(ways, rates_mbps.tolist(), strict=True)
            self._best = LpFlow(
                {way: rate for way, rate in pairs if rate and way.links}, value, 0.0
            )
        return usage

    def _broken(self, usage: Floats) -> list[int]:
        """Rows of neighbouring links are much alike, so only a spread of those is taken."""
        rows = np.flatnonzero(usage > 1 + _SLACK)
        local, others = np.split(rows, [np.searchsorted(rows, self._capacity.local_rows)])
        worst = others[np.argsort(-usage[others], kind="stable")]
        return [*local.tolist(), *worst[:: 1 + len(worst) // _NEW_ROWS].tolist()]

    def _better_ways(
        self, ways: list[Way], rates_mbps: Floats, prices: Floats, budget: float
    ) -> list[Way]:
        goal, tolled = self._goal, prices + self._toll
        cheapest, cost = self._priced(tolled)
        airtime = _airtime_per_mbps(self._problem, ways)
        estimate = self._bound(cost, budget + self._toll * (airtime @ rates_mbps).sum())
        if estimate <= self._estimate * (1 + _TOLL):
            self._prices, self._budget, self._estimate = prices, budget, estimate
        to_beat = np.where((goal.worth > 0) & (goal.ratio == 0), goal.worth, np.inf)
        np.minimum.at(to_beat, self._owners(ways), tolled @ airtime)
        return [cheapest[at] for at in np.flatnonzero(cost < to_beat * (1 - _SLACK))]

    def _priced(self, prices: Floats) -> tuple[list[Way], Floats]:
        """Each demand's cheapest way at these prices of airtime, and what 1 Mb/s costs on it."""
        usable, capacity = self._problem.usable, self._problem.network.links.capacity_mbps
        cost = np.divide(prices, capacity, out=np.full(len(prices), np.inf), where=usable)
        ways = self._cheapest(cost + 1e-300)
        return ways, prices @ _airtime_per_mbps(self._problem, ways)

    def _cheapest(self, cost: Floats) -> list[Way]:
        local = (Way(demand, ()) for demand in np.flatnonzero(self._problem.local).tolist())
        return sorted([*cheapest_ways(self._problem, cost), *local])

    def _owners(self, ways: list[Way]) -> Ints:
        return np.searchsorted(self._goal.demands, [way.demand for way in ways])

    def _narrowest_mbps(self, ways: list[Way]) -> Floats:
        capacity = self._problem.network.links.capacity_mbps
        return np.array([min((capacity[k] for k in way.links), default=np.inf) for way in ways])
