"""Path stripping and randomized rounding (Raghavan and Thompson, 1987; Thm 8 to 11).

A draw gives each demand its whole rate on one path. Stripping costs a breadth-first search a path.
"""

import math
from collections import defaultdict, deque
from collections.abc import Mapping

import numpy as np

from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.shortest import Way
from jrcasd.planning.problem import Problem

FAILURE_CHANCE = 0.1  # epsilon
_RESIDUE = 1e-9  # of a demand's flow


def stripped(problem: Problem, rates_mbps: Mapping[Way, float]) -> dict[Way, float]:
    """Each demand's flow, taken apart again with the fewest hops first. Cycles are left behind."""
    flows: defaultdict[int, defaultdict[int, float]] = defaultdict(lambda: defaultdict(float))
    totals: defaultdict[int, float] = defaultdict(float)
    for (demand, links), rate_mbps in rates_mbps.items():
        totals[demand] += rate_mbps
        for link in links:
            flows[demand][link] += rate_mbps
    paths = {}
    for demand, flow in flows.items():
        residue = _RESIDUE * totals[demand]
        while links := _fewest_hops(problem, demand, [k for k in flow if flow[k] > residue]):
            paths[Way(demand, links)] = bottleneck = min(flow[link] for link in links)
            for link in links:
                flow[link] -= bottleneck
    return paths


def _fewest_hops(problem: Problem, demand: int, links: list[int]) -> tuple[int, ...]:
    network, leaving = problem.network, defaultdict(list)
    for link in links:
        leaving[int(network.links.source[link])].append(link)
    goals = set(problem.ends(int(network.demands.target[demand])).tolist())
    starts = problem.ends(int(network.demands.source[demand])).tolist()
    reached: dict[int, tuple[int, ...]] = dict.fromkeys(starts, ())
    waiting = deque(starts)
    while waiting:
        if (node := waiting.popleft()) in goals:
            return reached[node]
        for link in leaving[node]:
            if (onward := int(network.links.target[link])) not in reached:
                reached[onward] = (*reached[node], link)
                waiting.append(onward)
    return ()


def draw(paths: Mapping[Way, float], rng: np.random.Generator) -> dict[Way, float]:
    """All of each demand's flow on one of its paths, chosen with the chance of its share."""
    drawn = {}
    for ways in _by_demand(paths):
        rates = np.array([paths[way] for way in ways])
        drawn[ways[rng.choice(len(ways), p=rates / rates.sum())]] = float(rates.sum())
    return drawn


def inflation(method: Method, paths: Mapping[Way, float]) -> float:
    """beta_max: but for the failure chance, no draw loads a row more than this many times over."""
    network = method.problem.network
    largest_mbps = max(sum(paths[way] for way in ways) for ways in _by_demand(paths))
    slowest_mbps = network.links.capacity_mbps[[k for way in paths for k in way.links]].min()
    rows = len(network.channel_ids) * len(network.links) + len(network.nodes)
    spread = largest_mbps / slowest_mbps * math.log2(rows / FAILURE_CHANCE)
    overlap = method.path_overlap(np.isin(method.links, way.links).astype(float) for way in paths)
    # The paper divides by the most radios that a node has, but its Lemma 2 needs the fewest.
    radios = network.nodes.radios[np.concatenate(method.spectrum.ends)]
    at_radios = 2 * spread / radios.min() if len(radios) else 0.0
    return float(max(1 + overlap * spread / method.constant, 1 + at_radios, 2 * math.e - 1))


def _by_demand(paths: Mapping[Way, float]) -> list[list[Way]]:
    ways = defaultdict(list)
    for way in paths:
        ways[way.demand].append(way)
    return list(ways.values())
