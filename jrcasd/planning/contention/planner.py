"""Plans under contention: rounds of two runs, one afresh and one from the best so far."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.plan import Plan
from jrcasd.planning.contention.bound import bound_of
from jrcasd.planning.contention.connectivity import with_spare_ways
from jrcasd.planning.contention.finishing import plan_from
from jrcasd.planning.contention.model import Contention, contention_of
from jrcasd.planning.contention.rates import limits_for
from jrcasd.planning.contention.routing import LanePaths
from jrcasd.planning.contention.runs import Judged, Runs, best_of
from jrcasd.planning.contention.tunings import permitted, untuned
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

_PATIENCE = 20  # rounds without a gain


def plan(problem: Problem, options: Options) -> Plan:
    budget = Budget.of(options)
    return best_plan(contention_of(problem.network), options, budget=budget)


def rated(model: Contention, routing: LanePaths) -> tuple[LanePaths, Floats]:
    """The paths that carry something, and the best rates by demand."""
    routing, limits = limits_for(model, routing)
    return routing, limits.best()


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
    movable = np.ones(len(tunings), bool) if movable is None else movable
    runs, bound = Runs(model, tunings, movable), bound_of(problem)
    seeds = np.random.default_rng(options.seed)

    def told(best: Judged) -> Plan:
        spare = np.where(movable, with_spare_ways(problem, best.tunings), best.tunings)
        found = plan_from(problem, spare, best.routing, best.rates_mbps, bound)
        if options.on_plan:
            options.on_plan(found)
        return found

    found, gained = told(best := runs.first(start, seeds, budget.part(0.25))), 0
    with ThreadPoolExecutor(min(options.threads, 2)) as pool:
        for round_ in count(1):
            left = budget.less(3 * runs.judging_seconds)
            is_optimal = found.summary.value >= bound * (1 - 1e-9) and min(best.standing) >= 0
            if (
                is_optimal
                or round_ == options.rounds
                or round_ > gained + _PATIENCE
                or left.spent()
            ):
                break
            both = pool.map(partial(runs.onward, best, budget=left), (False, True), seeds.spawn(2))
            if (rival := best_of(*both)).standing > best.standing:
                found, gained = told(best := rival), round_
    return found
