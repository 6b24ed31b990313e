"""A bound on every plan in which no node is on the air for longer than it has radios.

Radios on overlapping channels count as one, and wires keep their capacity. Interference between
nodes is left out, so the bound is far above what contention lets through. Any prices on nodes and
wires prove one, by weak duality. These come from multiplicative weights (Garg and Könemann, 1998).

Cost of a step: one shortest-path search for each end that demands share.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import GATEWAY
from jrcasd.model.policy import Objective
from jrcasd.planning.assemble import value_of
from jrcasd.planning.contention.model import node_shares
from jrcasd.planning.problem import Problem

_MOST_STEPS, _MOST_WORK = 40, 4_000_000  # work: links that the searches of all steps look at


def bound_of(problem: Problem) -> float:
    network, routed = problem.network, problem.routed
    links, demands = network.links, network.demands
    bound = value_of(problem, demands.rate_mbps * problem.routable)
    usable = np.flatnonzero(problem.usable)
    searches = len(np.unique(demands.source[routed][demands.target[routed] != GATEWAY])) + 1
    steps = min(_MOST_STEPS, _MOST_WORK // max(searches * len(usable), 1)) * bool(len(routed))
    wired = links.wired[usable]
    on_air = sp.diags_array(~wired * 1.0) @ node_shares(network, usable)
    uses = sp.hstack([on_air, sp.eye_array(len(usable), format="csc")[:, np.flatnonzero(wired)]])
    uses = sp.csr_array(sp.diags_array(1 / links.capacity_mbps[usable]) @ uses)
    asked, worth, prices = demands.rate_mbps[routed], demands.weight[routed], np.ones(uses.shape[1])
    for _ in range(steps):
        prices /= prices.sum()
        distance, crossed = _shortest(problem, usable, uses @ prices)
        if network.policy.objective is Objective.FAIR:
            bound, sent = min(bound, 1 / float(asked @ distance)), asked
        else:
            # The best multiple of the prices is the one at which the budget of 1 runs out.
            order = np.argsort(-worth / distance)
            fitting = int(np.searchsorted((asked * distance)[order].cumsum(), 1))
            last = order[min(fitting, len(order) - 1)]
            multiple = worth[last] / distance[last]
            surplus = asked @ np.maximum(worth - multiple * distance, 0)
            local = value_of(problem, demands.rate_mbps * problem.local)
            bound = min(bound, float(multiple + surplus) * (1 + 1e-9) + local)
            sent = asked * (worth / distance >= multiple)
        load = uses.T @ (crossed @ sent)
        prices = np.maximum(prices * np.exp(0.7 * load / load.max()), 1e-12)
    return bound


def _shortest(problem: Problem, usable: Ints, length: Floats) -> tuple[Floats, sp.csr_array]:
    """For the routed demands: their distances, and usable link x demand."""
    network, count = problem.network, len(problem.network.nodes)
    source, target = network.demands.source[problem.routed], network.demands.target[problem.routed]
    tail, head = network.links.source[usable], network.links.target[usable]
    order = np.argsort(length, kind="stable")
    pairs, first = np.unique((tail.astype(np.int64) * count + head)[order], return_index=True)
    link = order[first]  # the shortest of parallel ones
    graph = sp.csr_array((length[link], (tail[link], head[link])), (count, count))
    is_upward = target == GATEWAY
    root, distance, crossings = np.where(is_upward, -2, source), np.zeros(len(source)), []
    for start in np.unique(root).tolist():
        demand, upward = np.flatnonzero(root == start), start == -2
        found, previous, _ = csgraph.dijkstra(
            graph.T if upward else graph,
            indices=problem.ends(max(start, GATEWAY)),
            return_predecessors=True,
            min_only=True,
        )
        node = (source if upward else target)[demand].astype(np.int64)
        distance[demand] = found[node]
        while (going := previous[node] >= 0).any():
            demand, node = demand[going], node[going]
            before = previous[node].astype(np.int64)
            pair = node * count + before if upward else before * count + node
            crossings.append((link[np.searchsorted(pairs, pair)], demand))
            node = before
    rows, columns = np.concatenate(crossings, axis=1)
    return distance, sp.csr_array((np.ones(len(rows)), (rows, columns)), (len(usable), len(source)))
