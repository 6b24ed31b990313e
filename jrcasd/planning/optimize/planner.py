"""The default planner: an anytime search, which closes the gap from both sides.

One thread runs rounds of `search`; a second tightens the bound, then searches too. The incumbent is
always feasible and its bound always proven, so it can stop at any time. The scheme is our own.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event

import numpy as np

from jrcasd.model.plan import Plan, Schedule
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.occupancy import NO_HOLDINGS, tuning_of
from jrcasd.planning.delay import cut_delay
from jrcasd.planning.missed_guarantees import missed_priorities, with_guarantees
from jrcasd.planning.optimize.anchors import Anchors
from jrcasd.planning.optimize.bounds.prover import Prover
from jrcasd.planning.optimize.consolidation import Consolidation
from jrcasd.planning.optimize.finishing import filled, plan_of
from jrcasd.planning.optimize.guarantees.planning import guarantees_first
from jrcasd.planning.optimize.guarantees.remainder import data_of
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.local_search.residual_fill import grace_seconds
from jrcasd.planning.optimize.reduction.stand_ins import on_candidates, on_short_frame
from jrcasd.planning.optimize.repair.repairer import protector
from jrcasd.planning.optimize.search import Search
from jrcasd.planning.optimize.solution import Solution
from jrcasd.planning.optimize.warm_start import holdings_of, solution_of
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

_ORDERING_PART, _MOST_ORDERING_SECONDS = 0.03, 5.0  # of the time, for the order of slots
_CONSOLIDATING_PART = 0.08  # of the time, for fewer and shorter paths
_ROUNDS_BEFORE_PROVING = 3
_ROUNDS_TO_SERVE_ALL = 3  # before a plan that leaves someone out is worth telling of
_HELPERS_CUTS = 6
_SLOW_GREED_SECONDS = 0.4  # then the first round is too long to wait for
_VISITS_PER_ROUND, _MOST_VISITS = 5_000, 2_000_000  # of the exact search, for one proof


def plan(problem: Problem, options: Options) -> Plan:
    return best_plan(problem, None, None, options)[0]


@on_candidates
@on_short_frame
def best_plan(
    problem: Problem, in_force: Schedule | None, start: Plan | None, options: Options
) -> tuple[Plan, Incumbent]:
    """The search's plan, with those cells that are not in force placed so as to cut delay."""
    network, is_polished = problem.network, _is_polished(problem, options)
    if in_force and not is_polished:
        return search_from(problem, in_force, start, options)
    seconds = min(_ORDERING_PART * options.time_limit_seconds, _MOST_ORDERING_SECONDS)
    searching = replace(options, time_limit_seconds=options.time_limit_seconds - seconds)
    best, incumbent = search_from(problem, in_force, start, searching)
    ordering = replace(options, time_limit_seconds=seconds)
    cut = with_guarantees(network, cut_delay(network, best, ordering, in_force, is_polished))
    return min(cut, best, key=lambda each: missed_priorities(network, each)), incumbent


def _is_polished(problem: Problem, options: Options) -> bool:
    """Whether routes get work of their own. A single round is for a plan that is wanted at once."""
    return not problem.network.policy.unrestricted_routes and options.rounds != 1


@guarantees_first
def search_from(
    problem: Problem, in_force: Schedule | None, start: Plan | None, options: Options
) -> tuple[Plan, Incumbent]:
    """The best plan found near the cells in force, and what the search knows of its bound.

    Those cells need not be valid any more. `start` is their plan, if that is.
    """
    budget, data = Budget.of(options), data_of(problem)
    held = holdings_of(data, in_force) if in_force else NO_HOLDINGS
    empty = Solution(tuning_of(data, held))
    first = empty if start else empty._replace(held=held, may_conflict=True)
    incumbent = Incumbent(data, first, Anchors(data, held))
    if start and len(data.demands):
        incumbent.offer(solution_of(data, start))
        budget = Budget.of(options)  # on a large mesh, the above would use up a short search
    return AnytimeSearch(incumbent, options, in_force, start).finish(budget), incumbent


class AnytimeSearch:
    """Improves on the incumbent, and tells `options.on_plan` after each round that did."""

    def __init__(
        self, incumbent: Incumbent, options: Options, before: Schedule | None, start: Plan | None
    ) -> None:
        """Cells keep the radios that they had `before`. `start` is the incumbent's best plan."""
        self._incumbent, self._options, self._before = incumbent, options, before
        self._known = self._start = (incumbent.best, start) if start else None
        self._telling_seconds = 0.0
        self._protected = protector(incumbent.data.network)

    def finish(self, budget: Budget) -> Plan:
        data = self._incumbent.data
        if len(data.demands) and not budget.spent():
            is_polished = _is_polished(data.problem, self._options)
            self._search(budget.part(1 - _CONSOLIDATING_PART * is_polished))
            if is_polished and not self._is_overdue():
                self._consolidate(budget)
        return self._current_plan(budget)

    def _search(self, budget: Budget) -> None:
        """The first round runs alone, to be quick. Then a second thread proves and searches."""
        options, incumbent, over = self._options, self._incumbent, Event()
        search, helper = self._new_search(0), None
        prover, alone = Prover(incumbent), options.threads < 2 or options.rounds is not None
        if not (incumbent.data.fair or incumbent.score.value):
            self._start_greedily(budget)
        with ThreadPoolExecutor(1) as pool:
            try:
                while not (left := budget.less(self._telling_seconds)).spent():
                    if prover.seeds:
                        search.adopt(prover.seeds.pop(), left.part(0.5))
                    else:
                        search.run_round(left.until(lambda: bool(prover.seeds)))
                    if alone and search.rounds > _ROUNDS_BEFORE_PROVING:
                        prover.step(search, left.part(0.5), _VISITS_PER_ROUND * search.rounds)
                        while prover.seeds:
                            search.adopt(prover.seeds.pop(), left.part(0.5))
                    if incumbent.all_served or search.rounds >= _ROUNDS_TO_SERVE_ALL:
                        self._tell(budget)
                    done = search.is_exhausted() and prover.is_done and not prover.seeds
                    if done or search.rounds == options.rounds or incumbent.is_settled():
                        break
                    if not alone and not helper:
                        left = budget.less(self._telling_seconds).until(over.is_set)
                        helper = pool.submit(self._help, prover, left.until(incumbent.is_settled))
                    elif helper and helper.done():
                        helper.result()
            finally:
                over.set()
        if helper:
            helper.result()

    def _consolidate(self, budget: Budget) -> None:
        incumbent, data = self._incumbent, self._incumbent.data
        consolidation = Consolidation(incumbent, np.random.default_rng(self._options.seed % 2**64))
        best = incumbent.best
        full = best if data.fair else filled(data, best, self._with_grace(budget))
        found = consolidation.of(full, budget.less(self._telling_seconds))
        if found is not best or not self._start or self._start[0] is not best:
            self._keep(best, filled(data, found, self._with_grace(budget), consolidation.most_hops))

    def _start_greedily(self, budget: Budget) -> None:
        """Greed alone gets most of the throughput, in a small part of the first round's time."""
        incumbent, started = self._incumbent, time.monotonic()
        incumbent.offer(filled(incumbent.data, incumbent.best, self._with_grace(budget)))
        if self._options.on_plan and time.monotonic() - started > _SLOW_GREED_SECONDS:
            self._keep(incumbent.best, incumbent.best)
            self._options.on_plan(self._current_plan(budget))

    def _help(self, prover: Prover, budget: Budget) -> None:
        search = self._new_search(1)
        search.relaxation.advance(_HELPERS_CUTS, budget)
        self._incumbent.prove(search.relaxation.proof, search.relaxation.pricing)
        while not (prover.is_done or budget.spent()):
            prover.step(search, budget, _MOST_VISITS)
        search.rounds = _ROUNDS_BEFORE_PROVING
        while not budget.spent():
            search.run_round(budget)

    def _new_search(self, thread: int) -> Search:
        return Search(
            self._incumbent, self._options.lp_engine, [self._options.seed % 2**64, thread]
        )

    def _tell(self, budget: Budget) -> None:
        tell = self._options.on_plan
        if tell and self._incumbent.score.value and not (self._is_current() or self._is_overdue()):
            started = time.monotonic()
            tell(self._current_plan(budget))
            self._telling_seconds = time.monotonic() - started

    def _is_current(self) -> bool:
        return self._known is not None and self._known[0] is self._incumbent.best

    def _current_plan(self, budget: Budget) -> Plan:
        incumbent, data = self._incumbent, self._incumbent.data
        if not self._is_current():
            best = incumbent.best
            self._keep(best, filled(data, best, self._with_grace(budget)))
        assert self._known
        plan = self._known[1]
        return replace(plan, summary=replace(plan.summary, upper_bound=incumbent.stated_bound))

    def _keep(self, best: Solution, full: Solution) -> None:
        data, bound = self._incumbent.data, self._incumbent.proof.bound
        self._known = best, self._protected(plan_of(data, full, bound, self._before))

    def _with_grace(self, budget: Budget) -> Budget:
        least = max(self._telling_seconds, grace_seconds(self._incumbent.data))
        return Budget(max(budget.seconds_left(), least), self._is_overdue)

    def _is_overdue(self) -> bool:
        """Once told to stop, only a first plan is still worth filling."""
        return self._known is not None and self._options.should_stop()
