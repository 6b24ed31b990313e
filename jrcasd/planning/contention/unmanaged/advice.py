"""Which radios to retune, and what the mesh carries before and after.

Each district offers its best tunings for each number of changes. A limit on the changes is shared
out by dynamic programming, as a multiple-choice knapsack.

Invariant: a district changes only if the simulation that sets its rates confirms the gain.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning.contention.bound import bound_of
from jrcasd.planning.contention.finishing import misses_guarantee, plan_from
from jrcasd.planning.contention.model import Contention, contention_of
from jrcasd.planning.contention.planner import rated
from jrcasd.planning.contention.routing import LanePaths
from jrcasd.planning.contention.unmanaged.distance_vector import EXPONENT
from jrcasd.planning.contention.unmanaged.districts import Crowding, District, districts_of
from jrcasd.planning.contention.unmanaged.metrics import MeshProtocol, metric_of
from jrcasd.planning.contention.unmanaged.retuning import (
    MOVES_PER_RADIO,
    RatedTunings,
    RetuningSearch,
)
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.options import Options

_MOST_ROUNDS = 30


class Advice(NamedTuple):
    tunings: Ints
    before: Plan
    after: Plan
    usable: Bools  # the links that the protocol can use


class _Rated(NamedTuple):
    routing: LanePaths
    rates_mbps: Floats


def advise(
    network: Network, protocol: MeshProtocol, today: Ints, allowed: Bools, most: int | None,
    options: Options,
) -> Advice:  # fmt: skip
    """`allowed` is radio x channel. At most `most` radios change. The plans are not verified."""
    model, metric = contention_of(network), metric_of(network, protocol)
    districts = districts_of(model, metric, today)
    before = [_Rated(*rated(model, each.routing(each.today))) for each in districts]
    most = len(today) if most is None else most
    offers, after = _offers(districts, allowed, most, options), {}
    while True:
        counts = _shared_out(offers, most)
        if not (new := [(at, n) for at, n in enumerate(counts) if n and (at, n) not in after]):
            break
        for at, count in new:
            routing = districts[at].routing(offers[at][count].tunings)
            after[at, count] = found = _Rated(*rated(model, routing))
            if not _is_better(model, found, before[at]):
                offers[at] = {n: offer for n, offer in offers[at].items() if 2 * n <= count}
    tunings, bound = today.copy(), bound_of(model.problem)
    for district, own, count in zip(districts, offers, counts, strict=True):
        tunings[district.radios] = own[count].tunings
    chosen = [after.get((at, count), before[at]) for at, count in enumerate(counts)]
    plans = _plan(model, today, before, bound), _plan(model, tunings, chosen, bound)
    return Advice(tunings, *plans, model.problem.usable & np.isfinite(metric.link_cost))


def _offers(
    districts: list[District], allowed: Bools, most: int, options: Options
) -> list[dict[int, RatedTunings]]:
    """The small districts go first, and leave the time that they do not need to the others."""
    searches = [RetuningSearch(d, allowed[d.radios], most, options.seed) for d in districts]
    sizes, budget = [len(each.radios) for each in districts], Budget.of(options)
    work = [size**2 * (not s.is_complete) for size, s in zip(sizes, searches, strict=True)]
    left = sum(work)
    for at in np.argsort(work, kind="stable").tolist():
        moves = MOVES_PER_RADIO * sizes[at] * (options.rounds or min(sizes[at], _MOST_ROUNDS))
        searches[at].run(moves, budget.part(work[at] / left if work[at] else 0.5))
        left -= work[at]
    return [search.best for search in searches]


def _shared_out(offers: list[dict[int, RatedTunings]], most: int) -> list[int]:
    """How many radios each district changes."""
    wishes = [min(own, key=lambda count: (own[count].crowding, count)) for own in offers]
    if sum(wishes) <= most:
        return wishes
    ways: dict[int, tuple[Crowding, tuple[int, ...]]] = {0: (Crowding(0, 0.0), ())}
    for own, wish in zip(offers, wishes, strict=True):
        earlier, ways = ways, {}
        for spent, (total, counts) in earlier.items():
            for count in (n for n in own if n <= min(wish, most - spent)):
                unrouted, cost = own[count].crowding
                gain = cost - own[0].crowding.cost  # a large cost that stays would drown the rest
                way = Crowding(total.unrouted + unrouted, total.cost + gain), (*counts, count)
                ways[spent + count] = min(ways.get(spent + count, way), way)
    return list(min(ways.values())[1])


def _is_better(model: Contention, one: _Rated, other: _Rated) -> bool:
    """It misses no more guarantees, and serves more demands or the same ones better."""
    demands = np.union1d(one.routing.demand, other.routing.demand)

    def badness(found: _Rated) -> tuple[int, int, float]:
        mbps = found.rates_mbps[demands]
        shares = np.clip(mbps / model.problem.claims.mbps[demands], 1e-30, 1)[mbps > 0]
        missed = misses_guarantee(model.network, found.rates_mbps)[demands]
        return int(missed.sum()), -len(shares), float((shares**-EXPONENT).sum())

    return badness(one) < badness(other)


def _plan(model: Contention, tunings: Ints, parts: list[_Rated], bound: float) -> Plan:
    problem = model.problem
    demand = np.concatenate([np.zeros(0, np.int64), *(each.routing.demand for each in parts)])
    hops = tuple(path for each in parts for path in each.routing.hops)
    local_mbps = model.network.demands.rate_mbps * problem.local
    rates_mbps = np.max([each.rates_mbps for each in parts] or [local_mbps], axis=0)
    routing = LanePaths(demand, np.ones(len(demand)), hops)
    return plan_from(problem, tunings, routing, rates_mbps, bound)
