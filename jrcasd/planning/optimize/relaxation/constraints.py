"""Rows that every schedule keeps, and the Lagrangian bound that any prices on them prove.

Radio rows, and the clique rows of Jain et al. (2003). The bound needs only weak duality, so it
holds however far the prices are from optimal. It costs a shortest-path search per commodity.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.paths import distances
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.relaxation.radio_sets import radio_sets

_ROUNDING = 1 + 1e-9


class Constraints(NamedTuple):
    """members @ cells <= supply, in a frame with no reserved slots.

    First comes a row for each node's radios, then one for each wired arc, then `radio_sets`, and
    then cliques.
    """

    members: sp.csr_array
    supply: Floats

    def joined(self, other: "Constraints") -> "Constraints":
        members = sp.vstack([self.members, other.members], format="csr")
        return Constraints(members, np.r_[self.supply, other.supply])

    def only(self, rows: Ints | Bools) -> "Constraints":
        return Constraints(self.members[rows], self.supply[rows])


class Proof(NamedTuple):
    """No plan's cells cost more than `budget` at these prices, and so no plan beats `bound`."""

    cell_prices: Floats
    budget: float
    bound: float


class Pricing(NamedTuple):
    """A price for each row of some constraints."""

    constraints: Constraints
    price: Floats

    def proof(self, data: ProblemData) -> Proof:
        budget = float(self.price @ self.constraints.supply)
        return proof_from(data, self.price @ self.constraints.members, budget)


def proof_from(data: ProblemData, cell_prices: Floats, budget: float) -> Proof:
    cost: Floats = np.zeros(len(data.demands))
    if cell_prices.any():
        cost = distances(data, cell_prices / data.cell_mbps)
    return Proof(cell_prices, budget, bound_from(data, cost, budget))


def no_proof(data: ProblemData) -> Proof:
    """Only that nobody gets more than was asked."""
    return proof_from(data, np.zeros(data.arcs), 0.0)


def radio_constraints(data: ProblemData) -> Constraints:
    graph, radio = data.graph, np.arange(data.radio_arcs)
    wired = np.arange(data.radio_arcs, data.arcs)
    rows = np.r_[graph.tail[radio], graph.head[radio], data.nodes + np.arange(len(wired))]
    entries = (np.ones(len(rows)), (rows, np.r_[radio, radio, wired]))
    members = sp.csr_array(entries, shape=(data.nodes + len(wired), data.arcs))
    slots = float(data.network.frame.slots)
    whole = Constraints(members, np.r_[data.radios, np.ones(len(wired))] * slots)
    if not len(data.distinct.node):
        return whole
    sets, _, radios = radio_sets(data)
    return whole.joined(Constraints(sets, radios * slots))


def clique_constraints(data: ProblemData, members: sp.csr_array) -> Constraints:
    """For rows of which no one cell can hold more than 1."""
    in_use = members[:, : data.radio_arcs] @ data.channels.astype(float) > 0
    channels = data.network.spectrum.most_orthogonal(in_use)
    return Constraints(members, channels * float(data.network.frame.slots))


def bound_from(data: ProblemData, cost: Floats, budget: float) -> float:
    """Weak duality: a Mb/s of each commodity costs at least `cost`, and no plan pays more."""
    problem, demands = data.problem, data.network.demands
    if data.fair:
        per_share = float(data.fair_mbps @ cost)
        top = data.top_share * float(problem.routable.any())
        return min(top, budget / per_share * _ROUNDING) if per_share > 0 else top
    weight = demands.weight[data.demands]
    # The best use of the budget is a fractional knapsack.
    with np.errstate(divide="ignore", invalid="ignore"):
        order = np.argsort(cost / weight)
        outlay = (cost * data.asked_mbps)[order]
        left = budget * _ROUNDING - np.r_[0.0, outlay.cumsum()[:-1]]
        bought = np.where(outlay > 0, np.clip(left / outlay, 0.0, 1.0), 1.0)
    local = float((demands.weight * demands.rate_mbps) @ problem.local)
    return local + float(bought @ (weight * data.asked_mbps)[order])
