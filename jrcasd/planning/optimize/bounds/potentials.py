"""Lower the prices by node potentials, the dual of the shortest-path problem.

Every commodity's cheapest path stays as dear as it was, while independent sets get lighter. The use
is our own. It costs two shortest-path trees per commodity.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from jrcasd.model.arrays import Floats
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.problem_data import ProblemData


def needed_prices(data: ProblemData, cell_prices: Floats, budget: Budget) -> Floats:
    """Each commodity climbs a potential from source to target; an arc need only cover its rise."""
    graph, ends, per_mbps = data.graph, data.problem.ends, cell_prices / data.cell_mbps
    order = np.argsort(per_mbps)
    hop = graph.tail.astype(np.int64) * data.nodes + graph.head
    cheapest = order[np.unique(hop[order], return_index=True)[1]]
    entries = (per_mbps[cheapest], (graph.tail[cheapest], graph.head[cheapest]))
    forward = sp.csr_array(entries, shape=(data.nodes, data.nodes))
    backward, rise = forward.T.tocsr(), np.zeros(data.arcs)
    for source, target in zip(graph.source, graph.target, strict=True):
        if budget.spent():
            return cell_prices
        come = dijkstra(forward, indices=ends(source), min_only=True)
        to_go = dijkstra(backward, indices=ends(target), min_only=True)
        whole = come[ends(target)].min()
        potential = (np.minimum(come, whole) + np.maximum(whole - to_go, 0.0)) / 2
        rise = np.maximum(rise, potential[graph.head] - potential[graph.tail])
    return np.minimum(rise * data.cell_mbps, cell_prices)
