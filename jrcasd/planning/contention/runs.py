"""Runs of the search, each judged by its simulated rates.

A run anneals, and then alternates between a simulation at rates a little above the best and a
short search under the corrected weights. It knows nothing of idle radios, which `connectivity`
tunes afterwards. If that cannot hold the mesh together, a spanning tree's radios are pinned first.
"""

import time
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.policy import Objective
from jrcasd.planning.contention.connectivity import connected, part_count
from jrcasd.planning.contention.corrections import corrected
from jrcasd.planning.contention.finishing import standing
from jrcasd.planning.contention.lane_loads import LinkGraph
from jrcasd.planning.contention.model import Contention
from jrcasd.planning.contention.rates import RESERVE, RateLimits, limits_for
from jrcasd.planning.contention.routing import LanePaths, with_every_demand
from jrcasd.planning.contention.search import RouteSearch, graph_of
from jrcasd.planning.contention.tunings import UNTUNED, filled
from jrcasd.planning.core.budget import Budget

_CORRECTIONS = 8
_STEP = 1.02  # the smallest gain that is looked for
_FLOWS, _MOST_PATHS = 16, 4  # a demand may be split until it is one of so many equal flows


class _Effort(NamedTuple):
    moves_per_flow: int
    most_moves: int
    heat: float


_FIRST, _FRESH = _Effort(30, 1000, 0.06), _Effort(150, 100_000, 0.15)
_REHEATED, _CORRECTING = _Effort(60, 100_000, 0.06), _Effort(15, 1000, 0.02)


class Judged(NamedTuple):
    standing: tuple[float, ...]  # first, how well the mesh holds together; last, the merit
    tunings: Ints
    routing: LanePaths
    rates_mbps: Floats
    graph: LinkGraph  # with the weights that led to it


def best_of(*found: Judged) -> Judged:
    return max(found, key=lambda each: each.standing)


class Runs:
    """From these tunings, of which only the `movable` may change. Runs may share threads."""

    def __init__(self, model: Contention, tunings: Ints, movable: Bools) -> None:
        self._model, self._problem, self._tunings = model, model.problem, tunings
        self._movable, self._pinned = movable, np.where(movable, UNTUNED, tunings)
        graph = graph_of(model)
        self._graph = graph._replace(allowed=graph.allowed & movable[:, None])
        self._backbone = self._connected(self._pinned)
        self._fewest_parts = part_count(model.problem, self._backbone)
        self.judging_seconds = 0.0

    def first(self, start: LanePaths | None, random: Generator, budget: Budget) -> Judged:
        """Quickly, and no worse than `start`."""
        graph, load_mbps, routed = self._graph, self._problem.claims.mbps, self._problem.routed
        found = [self._judged(start, self._tunings, graph)] if start else []
        for paths, pinned in (start, self._tunings), (None, self._backbone):
            flows = with_every_demand(paths, routed)
            routing = self._searched(graph, flows, load_mbps, pinned, _FIRST, random, budget)
            found.append(self._judged(routing, pinned, graph))
            if found[-1].standing[0] == 0 and np.isin(routed, routing.demand).all():
                break
        return best_of(*found)

    def onward(self, best: Judged, is_fresh: bool, random: Generator, budget: Budget) -> Judged:
        """The better of `best` and what is found."""
        if budget.spent():
            return best
        load_mbps, routed = self._loads(best, random), self._problem.routed
        loaded, pinned, graph = routed[load_mbps[routed] > 0], self._pinned, best.graph

        def flows_of(routing: LanePaths) -> LanePaths:
            return with_every_demand(routing.only(load_mbps[routing.demand] > 0), loaded)

        flows, effort = flows_of(best.routing), _REHEATED
        if is_fresh:
            paths = np.ceil(_FLOWS * random.random() * load_mbps[loaded] / load_mbps[loaded].sum())
            paths = np.where(self._model.network.single_path[loaded], 1, paths.clip(1, _MOST_PATHS))
            flows = with_every_demand(None, np.repeat(loaded, paths.astype(np.int64)))
            graph, effort = self._graph, _FRESH
        for _ in range(1 + _CORRECTIONS):
            routing = self._searched(graph, flows, load_mbps, pinned, effort, random, budget)
            flows, effort = flows_of(routing), _CORRECTING
            _, limits = limits_for(self._model, routing)
            lost, is_promising = self._trial(limits, best)
            if is_promising:
                found = self._judged(routing, pinned, graph)
                if found.standing[0] < best.standing[0]:
                    flows, effort = with_every_demand(None, flows.demand), _REHEATED
                    pinned = self._backbone
                best = best_of(best, found)
            if budget.spent():
                break
            graph = corrected(graph, limits.delivery.lanes, lost)
        return best

    def _trial(self, limits: RateLimits, best: Judged) -> tuple[Floats, bool]:
        """Each lane's loss at rates that would beat the best, and whether a full look may pay."""
        mbps = limits.estimate
        *counts, merit = standing(self._problem, mbps)
        scale = RESERVE * _STEP * best.standing[-1] / merit if merit else 1.0
        lost = limits.delivery.lost(scale * mbps)
        keeps_more = (0, *counts) > best.standing[:-1]
        return lost, keeps_more or limits.delivery.is_enough(lost, mbps)

    def _loads(self, best: Judged, random: Generator) -> Floats:
        """What the search should make room for, by demand: a little more than the best has."""
        demands, had_mbps = self._model.network.demands, best.rates_mbps
        chance = random.random((3, len(demands)))
        if self._model.network.policy.objective is Objective.FAIR:
            wanted_mbps = min(max(1.2 * best.standing[-1], 1e-3), 1.0) * self._problem.claims.mbps
        else:
            largest_mbps = had_mbps[self._problem.routed].max(initial=0.0) or 1.0
            tried_mbps = largest_mbps * chance[0] * (chance[1] < 0.2)
            wanted_mbps = np.minimum(np.maximum(1.2 * had_mbps, tried_mbps), demands.rate_mbps)
        is_tried = (had_mbps >= demands.guaranteed_mbps) | (chance[2] < 0.5)
        return np.asarray(np.maximum(wanted_mbps, demands.guaranteed_mbps * is_tried))

    def _searched(
        self, graph: LinkGraph, flows: LanePaths, load_mbps: Floats, pinned: Ints,
        effort: _Effort, random: Generator, budget: Budget,
    ) -> LanePaths:  # fmt: skip
        """With a path for the demands without load too, where one is left."""
        search = RouteSearch(self._model, graph, flows, load_mbps, pinned, random)
        search.route_the_rest()
        moves = min(effort.moves_per_flow * len(flows.demand), effort.most_moves)
        search.improve(moves, effort.heat, budget.part(0.6))
        if not load_mbps[self._problem.routed].all():
            flows = with_every_demand(search.routing, self._problem.routed)
            small_mbps = np.minimum(self._problem.claims.mbps, load_mbps.max() / _FLOWS or np.inf)
            load_mbps = np.where(load_mbps > 0, load_mbps, small_mbps)
            search = RouteSearch(self._model, graph, flows, load_mbps, pinned, random)
            search.route_the_rest()
        return search.routing

    def _judged(self, routing: LanePaths, pinned: Ints, graph: LinkGraph) -> Judged:
        started, (routing, limits) = time.monotonic(), limits_for(self._model, routing)
        needed = filled(routing.tunings(self._model.network), pinned)
        tunings = self._connected(filled(needed, self._tunings))
        if part_count(self._problem, tunings) > self._fewest_parts:
            tunings = self._connected(needed)
        split, mbps = max(part_count(self._problem, tunings) - self._fewest_parts, 0), limits.best()
        self.judging_seconds = time.monotonic() - started
        return Judged((-split, *standing(self._problem, mbps)), tunings, routing, mbps, graph)

    def _connected(self, tunings: Ints) -> Ints:
        return np.where(self._movable, connected(self._problem, tunings), tunings)
