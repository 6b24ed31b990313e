"""A plan for a changed network that stays close to the one in force.

A repair keeps every channel, and every path that still works. It retunes only to join parts of the
mesh, as `connectivity.reconnected` says. A search retunes only for a gain that is worth the
interruption.

Cost: the contention model anew, and a few simulations.
"""

from dataclasses import replace

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning.assemble import grant
from jrcasd.planning.contention.bound import bound_of
from jrcasd.planning.contention.connectivity import reconnected, with_spare_ways
from jrcasd.planning.contention.finishing import plan_from, standing
from jrcasd.planning.contention.model import Contention, contention_of
from jrcasd.planning.contention.planner import best_plan, plan_for_tunings
from jrcasd.planning.contention.rates import limits_for
from jrcasd.planning.contention.routing import (
    LanePaths,
    routing_over,
    with_airtime,
    with_every_demand,
)
from jrcasd.planning.contention.search import RouteSearch, graph_of
from jrcasd.planning.contention.tunings import (
    UNTUNED,
    filled,
    lanes_up,
    on_radios_as_tuned,
    stated_today,
    tunings_in,
)
from jrcasd.planning.options import Options

_RATE_GAIN = 1.05  # for which rates that still work are changed
_RETUNING_GAIN = 1.15


def from_today(network: Network, options: Options) -> Plan:
    """A first plan, which keeps the stated channels as a repair keeps those in force."""
    model, today = contention_of(network), stated_today(network)
    tunings = reconnected(model.problem, today, today)
    return best_plan(model, options, tunings, movable=today == UNTUNED)


def repaired(network: Network, old: Plan) -> Plan:
    """`old` is in this network's indexes, and need not be valid."""
    model = contention_of(network)
    problem, tunings = model.problem, tunings_in(network, old.schedule)
    today = stated_today(network)
    if (filled(tunings, today) == filled(today, tunings)).all():  # else they are out of date
        tunings = filled(tunings, today)
    tunings = reconnected(problem, tunings, _working(model, old, tunings).tunings(network))
    kept = _working(model, old, tunings)
    graph, random = graph_of(model), np.random.default_rng(0)
    flows = with_every_demand(kept, problem.routed)
    search = RouteSearch(model, graph, flows, problem.claims.mbps, tunings, random)
    search.route_the_rest()
    routing, limits = limits_for(model, search.routing)
    rates_mbps = limits.best()
    old_mbps = np.minimum(_rates(old), network.demands.rate_mbps) * (rates_mbps > 0)
    old_mbps = grant(problem, np.where(problem.local, rates_mbps, old_mbps))
    if not _is_gain(model, old_mbps, rates_mbps, _RATE_GAIN) and limits.carries(old_mbps):
        rates_mbps = old_mbps
    tunings = with_spare_ways(problem, filled(routing.tunings(network), tunings))
    return plan_from(problem, tunings, routing, rates_mbps, bound_of(problem))


def improved(network: Network, plan: Plan, options: Options) -> Plan:
    """The best routes on the channels in force, or other channels if they are much better."""
    model, tunings = contention_of(network), tunings_in(network, plan.schedule)
    start, seconds = _working(model, plan, tunings), options.time_limit_seconds
    options = replace(options, on_plan=None, time_limit_seconds=seconds / 3)
    rerouted = plan_for_tunings(model, tunings, options, start)
    options = replace(options, time_limit_seconds=2 * seconds / 3)
    retuned = best_plan(model, options, tunings, start=start)
    retuned = replace(retuned, schedule=on_radios_as_tuned(network, retuned.schedule, tunings))
    is_worth_it = _is_gain(model, _rates(rerouted), _rates(retuned), _RETUNING_GAIN)
    best = retuned if is_worth_it else rerouted
    # A search that is short of time can end below its start.
    return plan if _is_gain(model, _rates(best), _rates(plan), 1.0) else best


def _working(model: Contention, plan: Plan, tunings: Ints) -> LanePaths:
    """The plan's paths that these tunings carry, on the lanes that they had where those are up."""
    lanes = with_airtime(lanes_up(model.network, model.problem.usable, tunings), plan.schedule)
    return routing_over(
        model.problem, lanes, {at: route.paths for at, route in enumerate(plan.routes)}
    )


def _rates(plan: Plan) -> Floats:
    return np.array([route.rate_mbps for route in plan.routes], float)


def _is_gain(model: Contention, old_mbps: Floats, new_mbps: Floats, factor: float) -> bool:
    *counts, merit = standing(model.problem, old_mbps)
    return standing(model.problem, new_mbps) > (*counts, merit * factor)
