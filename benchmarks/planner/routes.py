"""The routes' paths, detours and delay: from scratch, after many repairs, and after a search."""

import itertools
import random
from dataclasses import replace
from statistics import fmean, median

import networkx as nx
import numpy as np

from benchmarks.record import Figures
from benchmarks.synthetic import random_scenario
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.arrays import Bools
from jrcasd.model.delta import NetworkDelta
from jrcasd.model.network import GATEWAY, Network
from jrcasd.model.plan import Plan
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.planning.warm_up import warm_up
from jrcasd.verify import require_valid

NAMES = [
    *(f"access-secondary-{goal}-{seed}" for goal in ("fair", "throughput") for seed in (1, 2, 3)),
    "access-sinr-fair-1",
    "access-sinr-throughput-1",
]
STAGES = "scratch", "repaired", "searched"
SECONDS, REPAIRS = 2.0, 200
_MOST_LOST = 10  # links at one time


def mesh(name: str) -> Network:
    layout, model, objective, seed = name.split("-")
    scenario = random_scenario(
        60, layout=layout, model=model, objective=objective, channels=8, radios=2, seed=int(seed)
    )
    return network_of(scenario)


def unrestricted(network: Network) -> Network:
    return replace(network, policy=replace(network.policy, unrestricted_routes=True))


def measure(name: str) -> Figures:
    warm_up()
    return run(mesh(name), Options(SECONDS), REPAIRS)


def run(network: Network, options: Options, repairs: int) -> Figures:
    free, replanner = unrestricted(network), Replanner()
    figures = {"unrestricted": figures_of(free, planners.plan(free, options))}
    figures["scratch"] = figures_of(network, plan := replanner.replan(network, options))
    changes = _Changes(network)
    for _ in range(repairs):
        before, network = network, changes.next(plan)
        delta = NetworkDelta.between(before, network)
        assert delta
        plan = replanner.repair(network, delta).applied_to(plan, network)
    figures["repaired"] = figures_of(network, plan)
    found = replanner.search(options)
    assert found
    return figures | {"searched": figures_of(network, found.plan)}


def value_kept(figures: Figures) -> float:
    return float(figures["scratch"]["value"] / figures["unrestricted"]["value"])


def figures_of(network: Network, plan: Plan) -> Figures:
    """Over the demands that are served."""
    require_valid(network, plan)
    links, demands = network.links, network.demands
    graph = nx.DiGraph(np.c_[links.source, links.target][links.capacity_mbps > 0].tolist())
    gateways, hops = (
        np.flatnonzero(network.nodes.gateway).tolist(),
        dict(nx.shortest_path_length(graph)),
    )
    served, detours = [route for route in plan.routes if route.paths], 0
    for route, *ends in zip(plan.routes, demands.source, demands.target, strict=True):
        if route.paths:
            pairs = itertools.product(*(gateways if end == GATEWAY else [end] for end in ends))
            fewest = min(hops.get(one, {}).get(other, np.inf) for one, other in pairs)
            detours += max(len(path.nodes) - 1 for path in route.paths) > 2 * fewest + 2
    return {
        "value": plan.summary.value,
        "paths": fmean(len(route.paths) for route in served),
        "detours": detours / len(served),
        "delay_ms": median(route.worst_delay_ms for route in served),
    }


class _Changes:
    """In turn: a link in use is lost, a demand changes, and the longest lost link may return."""

    def __init__(self, network: Network) -> None:
        self._first = self._network = network
        self._rng, self._turn = random.Random(1), itertools.count()
        self._lost: list[Bools] = []

    def next(self, plan: Plan) -> Network:
        network, links, turn = self._network, self._first.links, next(self._turn)
        if turn % 3 == 2:
            rate_mbps, at = network.demands.rate_mbps.copy(), self._rng.randrange(len(plan.routes))
            rates = [factor * self._first.demands.rate_mbps[at] for factor in (0.5, 1, 2)]
            rate_mbps[at] = self._rng.choice([rate for rate in rates if rate != rate_mbps[at]])
            self._network = replace(network, demands=replace(network.demands, rate_mbps=rate_mbps))
            return self._network
        if len(self._lost) >= min(turn // 10 + 1, _MOST_LOST):
            self._lost.pop(0)
        else:
            link = self._rng.choice(np.unique(plan.schedule.link).tolist())
            ends = links.source[link], links.target[link]
            self._lost.append(np.isin(links.source, ends) & np.isin(links.target, ends))
        capacity_mbps = links.capacity_mbps * ~np.any(self._lost, axis=0)
        self._network = replace(network, links=replace(links, capacity_mbps=capacity_mbps))
        return self._network
