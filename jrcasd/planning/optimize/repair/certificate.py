"""A proof of the upper bound that stays a proof while the network changes (weak duality).

Invariants: every schedule keeps each priced row, and `cost` is at most the cost of each demand's
cheapest path. A link leaves a row when it stops conflicting with another member, and links that
become cheaper lower `cost` through their ends. So the bound only loosens, until a search proves a
new one. Cost: two shortest-path trees for each end of a link that has become cheaper.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.planning.core.jit import kernel, wide
from jrcasd.planning.core.paths import distances
from jrcasd.planning.core.problem_data import Graph, ProblemData
from jrcasd.planning.core.shortest_paths import (
    EVERYWHERE,
    ArcCosts,
    Tree,
    flat_costs,
    new_tree,
    search,
)
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.relaxation.constraints import bound_from

_MOST_HUBS = 2  # taken one by one; the rest count as one, which is looser


class Certificate:
    def __init__(self, data: ProblemData, rows: sp.csr_array, budget: float) -> None:
        """`rows` by arcs: what each row charges for a cell. No plan pays more than `budget`."""
        links, demands = data.network.links, data.network.demands
        entries = rows.data, data.links[rows.indices], rows.indptr
        self._rows = sp.csr_array(entries, shape=(rows.shape[0], len(links))).tocsc()
        self._budget, self._wired = budget, links.wired
        self._price: Floats = self._rows.sum(axis=0)
        self._per_mbps = self._costs(data)
        self._cost, self._ends = np.zeros(len(demands)), (demands.source, demands.target)
        self._cost[data.demands] = distances(data, self._per_mbps[data.links])

    def follow(self, data: ProblemData, altered: Bools, parted: list[tuple[int, Ints]]) -> float:
        """The bound after a change. Nodes may have been added, but none changed."""
        links, demands, known = data.network.links, data.network.demands, len(self._price)
        is_other = (links.wired[:known] != self._wired) & data.problem.usable[:known]
        self._price[(altered[:known] | is_other)] = 0.0
        for link, others in parted:
            if link < known and self._price[link] > 0:
                self._part(link, others[others < known])
        same = np.logical_and.reduce(
            [old == new[: len(old)] for old, new in zip(self._ends, data.graph[-2:], strict=True)]
        )
        cost = np.pad(self._cost[: len(same)] * same, (0, len(demands) - len(same)))
        per_mbps = self._costs(data)
        before = np.pad(
            self._per_mbps, (0, data.arcs - len(self._per_mbps)), constant_values=np.inf
        )
        for hub in _hubs(data.graph, np.flatnonzero(per_mbps < before)):
            cost = np.minimum(cost, _cost_through(data, per_mbps, hub))
        self._cost, self._per_mbps = cost, per_mbps
        return bound_from(data, cost * (data.asked_mbps > 0), self._budget)

    def _costs(self, data: ProblemData) -> Floats:
        problem = data.problem
        price = np.pad(self._price, (0, len(problem.usable) - len(self._price)))
        closed = np.full(len(price), np.inf)
        return np.asarray(np.divide(price, problem.cell_mbps, out=closed, where=problem.usable))

    def _part(self, link: int, others: Ints) -> None:
        start, row, charge = self._rows.indptr, self._rows.indices, self._rows.data
        shared = np.zeros(self._rows.shape[0], bool)
        for other in others[self._price[others] > 0].tolist():
            theirs = slice(start[other], start[other + 1])
            shared[row[theirs]] |= charge[theirs] > 0
        own = slice(start[link], start[link + 1])
        charge[own] *= ~shared[row[own]]
        self._price[link] = charge[own].sum()


def certificates_of(incumbent: Incumbent) -> list[Certificate]:
    """The clique rows outlast a change better than a tighter proof over independent sets does."""
    data, pricing, proof, found = incumbent.data, incumbent.pricing, incumbent.proof, []
    if pricing:
        priced = np.flatnonzero(pricing.price)
        members, supply = pricing.constraints.only(priced)
        rows = sp.csr_array(members.multiply(pricing.price[priced, None]))
        found.append(Certificate(data, rows, float(pricing.price[priced] @ supply)))
    if proof.bound < incumbent.priced_bound:
        found.append(Certificate(data, sp.csr_array(proof.cell_prices[None]), proof.budget))
    return found


def _hubs(graph: Graph, arcs: Ints) -> list[Ints]:
    """Sets of nodes, which together hold an end of each arc: a greedy vertex cover."""
    hubs: list[Ints] = []
    while len(arcs) and len(hubs) < _MOST_HUBS:
        hubs.append(np.array([np.bincount(np.r_[graph.tail[arcs], graph.head[arcs]]).argmax()]))
        arcs = arcs[(graph.tail[arcs] != hubs[-1]) & (graph.head[arcs] != hubs[-1])]
    return hubs + [graph.tail[arcs]] * bool(len(arcs))


def _cost_through(data: ProblemData, per_mbps: Floats, hub: Ints) -> Floats:
    """For each demand, at most the cost of its cheapest path that passes one of these nodes."""
    graph, tree, total = data.graph, new_tree(data), np.zeros(len(data.demands))
    from_hub = graph._replace(gateway=marked(hub, data.nodes))
    for backward, end in (True, graph.source), (False, graph.target):
        _grow(from_hub, flat_costs(per_mbps), tree, backward)
        cost = np.where(tree.seen == tree.searches[0], tree.cost, np.inf)
        total += np.r_[cost, cost[graph.gateway].min(initial=np.inf)][end]  # GATEWAY is -1
    return total


@kernel
def _grow(graph: Graph, costs: ArcCosts, tree: Tree, backward: bool) -> None:
    search(graph, costs, tree, wide(-1), wide(EVERYWHERE), backward, 0.0, np.inf)
