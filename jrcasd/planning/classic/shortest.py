"""Cheapest paths for many demands, at one run of Dijkstra's algorithm for each shared end."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.problem import Problem


class Way(NamedTuple):
    """One path of one demand, by its links."""

    demand: int
    links: tuple[int, ...]


def airtime_cost(problem: Problem) -> Floats:
    """For each link, the time that one Mb takes. A cable counts half, since it disturbs nobody."""
    links = problem.network.links
    seconds = np.where(links.wired, 0.5, 1.0) / np.where(problem.usable, links.capacity_mbps, 1.0)
    return np.where(problem.usable, seconds, np.inf)


def cheapest_ways(problem: Problem, cost: Floats) -> list[Way]:
    """A way for each demand that has one over links of finite cost. Costs must be positive."""
    network, routed = problem.network, problem.routed.tolist()
    source, target = network.demands.source.tolist(), network.demands.target.tolist()
    # One search serves all the demands that share an end, so each joins its busier end.
    leaving, arriving = Counter(source[d] for d in routed), Counter(target[d] for d in routed)
    searches: dict[tuple[bool, int], list[int]] = defaultdict(list)
    for demand in routed:
        backward = arriving[target[demand]] > leaving[source[demand]]
        searches[backward, target[demand] if backward else source[demand]].append(demand)

    graph, link_between = _cheapest_hops(problem, cost)
    graphs, ways = (graph, graph.T.tocsr()), []
    for (backward, root), demands in searches.items():
        distance, parent, _ = csgraph.dijkstra(
            graphs[backward], indices=problem.ends(root), min_only=True, return_predecessors=True
        )
        for demand in demands:
            ends = problem.ends(source[demand] if backward else target[demand])
            nodes = _to_root(parent, int(ends[distance[ends].argmin()]))
            nodes = nodes if backward else nodes[::-1]
            if hops := tuple(link_between[hop] for hop in pairwise(nodes)):
                ways.append(Way(demand, hops))
    return sorted(ways)


def _cheapest_hops(
    problem: Problem, cost: Floats
) -> tuple[sp.csr_array, dict[tuple[int, int], int]]:
    """The graph that keeps the cheapest of parallel links, and which one that is."""
    links, count = problem.network.links, len(problem.network.nodes)
    by_cost = np.argsort(cost, kind="stable")[: np.isfinite(cost).sum()]
    hop = links.source[by_cost].astype(np.int64) * count + links.target[by_cost]
    kept = by_cost[np.unique(hop, return_index=True)[1]]
    tails, heads = links.source[kept].astype(np.int32), links.target[kept].astype(np.int32)
    hops = zip(tails.tolist(), heads.tolist(), strict=True)
    graph = sp.csr_array((cost[kept], (tails, heads)), shape=(count, count))
    return graph, dict(zip(hops, kept.tolist(), strict=True))


def _to_root(parent: Ints, node: int) -> list[int]:
    nodes = [node]
    while (node := int(parent[node])) >= 0:
        nodes.append(node)
    return nodes
