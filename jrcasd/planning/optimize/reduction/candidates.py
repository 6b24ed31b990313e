"""The links that a dense mesh is planned on, like the candidate lists of Lin and Kernighan (1973).

Where everyone hears everyone, conflicts grow with the fourth power of the nodes, and yet a plan
uses few links. The choice is our own: each node's best links, and the demands' cheapest paths under
a few rounds of congestion prices. Every routable demand keeps a path, and one with a delay limit a
path of the fewest hops. No conflicts are listed.
"""

import numpy as np

from jrcasd.interference.geometry import distance_m
from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.planning.core.paths import Paths
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.problem import Problem

_AIMED_RIVALS, _AIMED_LINKS = 1500, 32  # of the average candidate, and of the average node
_NEIGHBOURS_PART = 0.5  # of the candidates
_AT_ONCE = 256  # commodities, between two counts of the candidates
_WIRE = 0.01  # of a radio link's cost


def candidate_links(problem: Problem, rounds: int) -> Bools:
    """By link. Wires are all among them."""
    data, links = ProblemData(problem), problem.network.links
    part = _AIMED_RIVALS / max(problem.rivals_per_link, 1.0)
    most = min(part * data.radio_arcs, _AIMED_LINKS * data.nodes)
    graph, is_wire = data.graph, np.arange(data.arcs) >= data.radio_arcs
    length_m = np.minimum(distance_m(problem.network.nodes, graph.tail, graph.head), 1e9)
    # Of two links that are as fast, the shorter disturbs less.
    airtime = (1 + 0.1 * length_m / (length_m.max() or 1.0)) / links.capacity_mbps[data.links]
    each = int(_NEIGHBOURS_PART * most / data.nodes)
    chosen = is_wire | (_rank(graph.tail, airtime) < each) | (_rank(graph.head, airtime) < each)
    price, busy = np.ones(data.nodes), np.zeros(data.nodes)
    for turn in range(rounds):
        if turn and chosen[~is_wire].sum() > most:
            break
        cost = airtime * np.where(is_wire, _WIRE, price[graph.tail] + price[graph.head])
        used = _routed(data, cost, chosen, most) * airtime * ~is_wire
        for end in (graph.tail, graph.head):
            busy += np.bincount(end, used, data.nodes) / np.maximum(data.radios, 1)
        price = np.exp(3 * busy / (busy.max() or 1.0))
    if (is_limited := np.isfinite(problem.network.demands.max_delay_ms[data.demands])).any():
        paths = Paths(data)
        hops = np.where(is_wire, _WIRE, 1 + _WIRE * airtime / airtime.max())
        paths.extend(hops, among=is_limited)
        chosen[paths.flows.arcs] = True
    return marked(data.links[chosen], len(links))


def _routed(data: ProblemData, cost: Floats, chosen: Bools, most: float) -> Floats:
    """Adds a path for each commodity to `chosen`, and returns the loads.

    Once there are too many, new links grow so dear that paths reuse the chosen ones.
    """
    paths, count = Paths(data), len(data.demands)
    for first in range(0, count, _AT_ONCE):
        excess = max(chosen[: data.radio_arcs].sum() / most, 1.0)
        among = marked(data.by_root[first : first + _AT_ONCE], count)
        paths.extend(np.where(chosen, cost, cost * excess**4), among=among)
        chosen[paths.flows.arcs] = True
    return paths.flows._replace(mbps=data.claimed_mbps[paths.flows.commodity]).loads(data.arcs)


def _rank(node: Ints, airtime: Floats) -> Ints:
    """Of each arc among those of its node."""
    order, rank = np.lexsort((airtime, node)), np.empty(len(node), np.int64)
    rank[order] = np.arange(len(node)) - np.searchsorted(node[order], node[order])
    return rank
