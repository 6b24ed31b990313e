"""Plans under contention: rounds of two searches, judged by their simulated rates.

One search of a round starts afresh, and the other reheats the best so far. Neither knows of idle
radios, which `connectivity` tunes afterwards. If that cannot hold the mesh together, a spanning
tree's radios are pinned first.
"""

import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.plan import Path, Plan
from jrcasd.model.policy import Objective
from jrcasd.planning.contention.bound import bound_of
from jrcasd.planning.contention.connectivity import connected, part_count, with_spare_ways
from jrcasd.planning.contention.finishing import plan_from, standing
from jrcasd.planning.contention.model import Contention, contention_of
from jrcasd.planning.contention.rates import RateLimits
from jrcasd.planning.contention.routing import LanePaths, routing_over, with_every_demand
from jrcasd.planning.contention.search import RouteSearch, graph_of
from jrcasd.planning.contention.tunings import UNTUNED, filled, lanes_up, permitted, untuned
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

_FIRST_MOVES, _MOVES = 30, 300  # for each flow
_MOST_FIRST_MOVES, _MOST_MOVES = 1500, 100_000
_FRESH_HEAT, _REHEAT = 0.2, 0.06
_PATIENCE = 12  # rounds without a gain
_FLOWS, _MOST_PATHS = 12, 4  # a demand is split until it is one of so many equal flows


class _Found(NamedTuple):
    standing: tuple[float, ...]  # first, how well the mesh holds together
    tunings: Ints
    routing: LanePaths
    rates_mbps: Floats


def plan(problem: Problem, options: Options) -> Plan:
    budget = Budget.of(options)
    return best_plan(contention_of(problem.network), options, budget=budget)


def plan_for_routes(model: Contention, tunings: Ints, paths: Mapping[int, Iterable[Path]]) -> Plan:
    """The best rates. `paths` is by demand, as for `routing_over`."""
    problem, tunings = model.problem, permitted(model.network, tunings)
    routing = routing_over(problem, lanes_up(model.network, problem.usable, tunings), paths)
    return plan_from(problem, tunings, *rated(model, routing), bound_of(problem))


def plan_for_tunings(
    model: Contention, tunings: Ints, options: Options, start: LanePaths | None = None
) -> Plan:
    """The best routes and rates. An untuned radio stays so."""
    return best_plan(model, options, tunings, np.zeros(len(tunings), bool), start)


def best_plan(
    model: Contention,
    options: Options,
    tunings: Ints | None = None,
    movable: Bools | None = None,
    start: LanePaths | None = None,
    budget: Budget | None = None,
) -> Plan:
    """Searches on from `tunings`, and from `start`, which runs on them.

    Only the `movable` radios, by default all, may change. One that ends up idle keeps its channel
    unless the mesh needs it on another.
    """
    budget, problem = budget or Budget.of(options), model.problem
    tunings = untuned(model.network) if tunings is None else permitted(model.network, tunings)
    searches = _Searches(
        model, tunings, np.ones(len(tunings), bool) if movable is None else movable
    )
    bound, seeds = bound_of(problem), np.random.default_rng(options.seed)
    best = searches.first(start, seeds.spawn(1)[0], budget.part(0.15))
    found, gained = searches.finished(best, bound), 0
    reserve_seconds = searches.judging_seconds * (3 if options.threads > 1 else 2)
    with ThreadPoolExecutor(min(options.threads, 2)) as pool:
        for round_ in count(1):
            if options.on_plan and gained == round_ - 1:
                options.on_plan(found)
            is_over = round_ == options.rounds or round_ - gained > _PATIENCE
            if (
                is_over
                or found.summary.value >= bound * (1 - 1e-9)
                or budget.less(reserve_seconds).spent()
            ):
                break
            runs = [
                pool.submit(searches.onward, best, is_fresh, random, budget.less(reserve_seconds))
                for is_fresh, random in zip((False, True), seeds.spawn(2), strict=True)
            ]
            rival = max((run.result() for run in runs), key=lambda each: each.standing)
            if rival.standing > best.standing:
                best, found, gained = rival, searches.finished(rival, bound), round_
    return found


def rated(model: Contention, routing: LanePaths) -> tuple[LanePaths, Floats]:
    """Without the paths that get nothing, whose lanes would only hold the others back."""
    limits = RateLimits(model.problem, model.hearing, routing)
    if not (is_used := limits.estimate()[routing.demand] > 0).all():
        limits = RateLimits(model.problem, model.hearing, routing := routing.only(is_used))
    return routing, limits.best()


class _Searches:
    def __init__(self, model: Contention, tunings: Ints, movable: Bools) -> None:
        self._model, self._problem, self._tunings = model, model.problem, tunings
        self._movable, self._pinned = movable, np.where(movable, UNTUNED, tunings)
        graph = graph_of(model)
        self._graph = graph._replace(allowed=graph.allowed & movable[:, None])
        self._backbone = self._connected(self._pinned)
        self._fewest_parts = part_count(model.problem, self._backbone)
        self.judging_seconds = 0.0

    def first(self, start: LanePaths | None, random: np.random.Generator, budget: Budget) -> _Found:
        """Quickly. It is no worse than `start`."""
        load_mbps = self._problem.claims.mbps
        flows = with_every_demand(start, self._problem.routed)
        moves = min(_FIRST_MOVES * len(flows.demand), _MOST_FIRST_MOVES)
        found = [self._judged(start, self._tunings)] if start else []
        # Given tunings are tried as they are, and the spanning tree's only if they are needed.
        found.append(self._run(flows, load_mbps, self._tunings, moves, _REHEAT, random, budget))
        has_all = len(np.unique(found[-1].routing.demand)) == len(self._problem.routed)
        if found[-1].standing[0] < 0 or not has_all:
            flows = with_every_demand(None, self._problem.routed)
            found.append(
                self._run(flows, load_mbps, self._backbone, moves, _REHEAT, random, budget)
            )
        return max(found, key=lambda each: each.standing)

    def onward(
        self, best: _Found, is_fresh: bool, random: np.random.Generator, budget: Budget
    ) -> _Found:
        load_mbps = self._loads(best, random)
        loaded = self._problem.routed[load_mbps[self._problem.routed] > 0]
        if is_fresh:
            paths = np.ceil(_FLOWS * load_mbps[loaded] / load_mbps[loaded].sum() * random.random())
            paths = np.where(self._model.network.single_path[loaded], 1, paths.clip(1, _MOST_PATHS))
            flows = with_every_demand(None, np.repeat(loaded, paths.astype(np.int64)))
        else:
            flows = with_every_demand(best.routing.only(load_mbps[best.routing.demand] > 0), loaded)
        moves, heat = (
            min(_MOVES * len(flows.demand), _MOST_MOVES),
            _FRESH_HEAT if is_fresh else _REHEAT,
        )
        found = self._run(flows, load_mbps, self._pinned, moves, heat, random, budget.part(1.0))
        if found.standing[0] < best.standing[0] and is_fresh and not budget.spent():
            return self._run(
                flows, load_mbps, self._backbone, moves, heat, random, budget.part(1.0)
            )
        return found

    def finished(self, found: _Found, bound: float) -> Plan:
        spare = np.where(
            self._movable, with_spare_ways(self._problem, found.tunings), found.tunings
        )
        return plan_from(self._problem, spare, found.routing, found.rates_mbps, bound)

    def _loads(self, best: _Found, random: np.random.Generator) -> Floats:
        """What the search should make room for, by demand: a little more than the best has."""
        demands, claims = self._model.network.demands, self._problem.claims.mbps
        is_tried = (best.rates_mbps >= demands.guaranteed_mbps) | (
            random.random(len(demands)) < 0.5
        )
        guaranteed_mbps = demands.guaranteed_mbps * is_tried
        if self._model.network.policy.objective is Objective.FAIR:
            share = min(max(1.2 * best.standing[-1], 1e-3), 1.0)
            return np.asarray(np.maximum(guaranteed_mbps, share * claims))
        typical_mbps = best.rates_mbps[self._problem.routed].max(initial=0.0) or 1.0
        tried_mbps = (
            typical_mbps * random.random(len(demands)) * (random.random(len(demands)) < 0.2)
        )
        wanted_mbps = np.minimum(np.maximum(1.2 * best.rates_mbps, tried_mbps), demands.rate_mbps)
        return np.asarray(np.maximum(guaranteed_mbps, wanted_mbps))

    def _run(
        self, flows: LanePaths, load_mbps: Floats, pinned: Ints, moves: int, heat: float,
        random: np.random.Generator, budget: Budget,
    ) -> _Found:  # fmt: skip
        search = RouteSearch(self._model, self._graph, flows, load_mbps, pinned, random)
        search.route_the_rest()
        search.improve(moves, heat, budget)
        routing = search.routing
        if len(np.unique(routing.demand)) < len(self._problem.routed):
            flows = with_every_demand(routing, self._problem.routed)
            small_mbps = np.minimum(self._problem.claims.mbps, load_mbps.max() / _FLOWS or np.inf)
            load_mbps = np.where(load_mbps > 0, load_mbps, small_mbps)
            search = RouteSearch(self._model, self._graph, flows, load_mbps, pinned, random)
            search.route_the_rest()
            routing = search.routing
        return self._judged(routing, pinned)

    def _judged(self, routing: LanePaths, pinned: Ints) -> _Found:
        started, needed = time.monotonic(), filled(routing.tunings(self._model.network), pinned)
        tunings = self._connected(filled(needed, self._tunings))
        if part_count(self._problem, tunings) > self._fewest_parts:
            tunings = self._connected(needed)
        split = max(part_count(self._problem, tunings) - self._fewest_parts, 0)
        routing, rates_mbps = rated(self._model, routing)
        self.judging_seconds = time.monotonic() - started
        return _Found((-split, *standing(self._problem, rates_mbps)), tunings, routing, rates_mbps)

    def _connected(self, tunings: Ints) -> Ints:
        return np.where(self._movable, connected(self._problem, tunings), tunings)
