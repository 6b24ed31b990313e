"""Asks the LP the right question, for the objective or for one demand, and words its answer."""

from dataclasses import dataclass, field, replace

import numpy as np

from jrcasd.insight import words
from jrcasd.insight.explain.bottlenecks import Bottleneck, find_bottlenecks
from jrcasd.insight.explain.contention import crowded_places
from jrcasd.insight.explain.unreachable import obstacle
from jrcasd.insight.explain.upgrade import Upgrade
from jrcasd.insight.explain.upgrades import gateway_at, propose
from jrcasd.insight.loads import rates_mbps
from jrcasd.insight.situation import Situation
from jrcasd.model.arrays import Floats
from jrcasd.model.network import GATEWAY, Network
from jrcasd.model.policy import Objective
from jrcasd.planning.optimize.relaxation.duals import find_prices
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

IN_FULL = 1 - 1e-6
NEAR = 0.95
SPREAD = 0.2  # no bottleneck weighs more
# For pricing one demand beside the others. They are worth more, so they are served first, and they
# ask for a little less than they have, so that it is this demand that meets the limit.
OTHERS_WEIGHT, OTHERS_PART = 20.0, 0.98


@dataclass(frozen=True)
class Diagnosis:
    verdict: str
    fractional_value: float
    bottlenecks: list[Bottleneck] = field(default_factory=list)
    upgrades: list[Upgrade] = field(default_factory=list)


def diagnose_objective(situation: Situation, options: Options) -> Diagnosis:
    network, value = situation.network, situation.plan.summary.value
    asked_mbps, routable = network.demands.rate_mbps, Problem(network).routable
    aside = ""
    if adrift := np.flatnonzero((asked_mbps > 0) & ~routable).tolist():
        aside = f" No path exists for {words.listed([network.demands.ids[at] for at in adrift])}."
        if why := obstacle(network, adrift[0]):
            aside += f" For {network.demands.ids[adrift[0]]}, {why}."
    if limited := list(Problem(network).claims.reasons):
        names = words.listed([network.demands.ids[at] for at in limited])
        aside += f" policy.hopelessAirtime limits {names}, so that the others keep their share."
    if not routable.any():
        return Diagnosis(f"There is no traffic to carry.{aside}", value)
    if (rates_mbps(situation.plan) >= IN_FULL * asked_mbps)[routable].all():
        return Diagnosis(f"Every demand that has a path gets all that it asks.{aside}", value)

    if network.is_contended:
        prices, bottlenecks = crowded_places(situation, None)
    else:
        prices = find_prices(network, options)
        prices = prices._replace(value=min(prices.value, Problem(network).claims.top_share))
        bottlenecks = find_bottlenecks(network, prices, value)
    objective = network.policy.objective
    verdict = f"The {words.measure(objective)} is {words.amount(objective, value)}."
    verdict += _main_limit(bottlenecks)
    if value < NEAR * prices.value and not network.is_contended:
        most = words.amount(objective, prices.value)
        verdict += f" With slots divisible at will{_rules_aside(network)}, it is at most {most}."
    upgrades = propose(situation, prices, bottlenecks)
    return Diagnosis(verdict + aside, prices.value, bottlenecks, upgrades)


def diagnose_demand(situation: Situation, demand: int, options: Options) -> Diagnosis:
    network, route = situation.network, situation.plan.routes[demand]
    name, asked_mbps = network.demands.ids[demand], float(network.demands.rate_mbps[demand])
    if route.rate_mbps >= IN_FULL * asked_mbps:
        return Diagnosis(f"{name} gets all that it asks: {words.rate(asked_mbps)}.", asked_mbps)
    if not Problem(network).routable[demand]:
        own, other = sorted([network.demands.source[demand], network.demands.target[demand]])[::-1]
        upgrades = [gateway_at(network, int(own))] if other == GATEWAY else []
        reason = route.unserved_reason or "no path of usable links"
        reason += f", since {why}" if (why := obstacle(network, demand)) else ""
        return Diagnosis(f"{name} gets nothing: {reason}.", 0.0, [], upgrades)

    verdict = f"{name} gets {words.rate(route.rate_mbps)} of the {words.rate(asked_mbps)} it asks."
    if route.limited_reason:
        verdict += f" It is limited: {route.limited_reason}."
    if network.is_contended:
        prices, bottlenecks = crowded_places(situation, demand)
        upgrades = propose(situation, prices, bottlenecks)
        return Diagnosis(verdict + _main_limit(bottlenecks), asked_mbps, bottlenecks, upgrades)

    options = replace(options, time_limit_seconds=options.time_limit_seconds / 2)
    prices = find_prices(_alone(network, demand), options)
    alone_mbps = prices.value
    reached: float | None = route.rate_mbps
    if route.rate_mbps < NEAR * alone_mbps and np.delete(rates_mbps(situation.plan), demand).any():
        verdict += f" With the mesh to itself it could get up to {words.rate(alone_mbps)}."
        prices = find_prices(_beside_others(situation, demand), options)
        reached = None if route.rate_mbps else 0.0
    bottlenecks = find_bottlenecks(network, prices, reached)
    upgrades = propose(situation, prices, bottlenecks)
    return Diagnosis(verdict + _main_limit(bottlenecks), alone_mbps, bottlenecks, upgrades)


def _alone(network: Network, demand: int) -> Network:
    own = np.arange(len(network.demands)) == demand
    return _asking(network, network.demands.rate_mbps * own, np.ones(len(own)))


def _beside_others(situation: Situation, demand: int) -> Network:
    """The others keep what they have, and this demand takes all that is left."""
    network = situation.network
    asked_mbps = OTHERS_PART * rates_mbps(situation.plan)
    weights = np.full(len(asked_mbps), OTHERS_WEIGHT)
    asked_mbps[demand] = network.links.capacity_mbps.max() * network.nodes.radios.max() * 2
    weights[demand] = 1
    return _asking(network, asked_mbps, weights)


def _asking(network: Network, asked_mbps: Floats, weights: Floats) -> Network:
    demands = replace(
        network.demands,
        rate_mbps=asked_mbps,
        weight=weights,
        guaranteed_mbps=np.zeros(len(weights)),
        max_delay_ms=np.full(len(weights), np.inf),
    )
    return replace(
        network,
        demands=demands,
        policy=replace(network.policy, objective=Objective.WEIGHTED, fairness_ratio=0.0),
    )


def _main_limit(bottlenecks: list[Bottleneck]) -> str:
    if not bottlenecks:
        return " No radio, link or area is full."
    if bottlenecks[0].weight < SPREAD:
        return f" The limit is spread over many places. The heaviest: {bottlenecks[0].description}."
    return f" The main limit: {bottlenecks[0].description}."


def _rules_aside(network: Network) -> str:
    """The LP knows none of these, so part of the distance to its value is theirs."""
    rules = {
        "one path": network.single_path.any(),
        "static channels": network.static_radios.any(),
        "retuning times": network.retune_slots[~network.static_radios].any(),
        "delay limits": np.isfinite(network.demands.max_delay_ms).any(),
        "protection": network.policy.protect,
    }
    named = ", ".join(name for name, on in rules.items() if on)
    return f" and some rules set aside ({named})" if named else ""
