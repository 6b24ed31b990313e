"""What limits a mesh, read from the prices that prove its bound.

Every price is in the objective's own measure, and holds at the margin only.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import Network
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.bounds.upper_bound import relaxed
from jrcasd.planning.optimize.relaxation.constraints import no_proof
from jrcasd.planning.optimize.relaxation.radio_sets import radio_sets
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

_CUTS = 40
_NOISE = 1e-4  # of the value: prices that have not quite died away


class Area(NamedTuple):
    links: Ints  # which all conflict with each other
    price: float  # of one more channel for them


class RadioSet(NamedTuple):
    node: int
    links: Ints  # which only some of its radios can carry
    price: float  # of one more such radio


class Prices(NamedTuple):
    value: float  # the upper bound
    radio: Floats  # by node, of one more radio with a channel to use it on
    areas: list[Area]  # the dearest first
    link: Floats  # by link, of twice its capacity
    load_mbps: Floats  # by link, if airtime could be split at will
    radio_sets: tuple[RadioSet, ...] = ()


def find_prices(network: Network, options: Options) -> Prices:
    data, slots = ProblemData(Problem(network)), network.frame.slots
    link, load_mbps = np.zeros((2, len(network.links)))
    if not len(data.demands):
        return Prices(no_proof(data).bound, np.zeros(data.nodes), [], link, load_mbps)
    relaxation = relaxed(data.problem, Budget.of(options), _CUTS)
    lagrangian, bound = relaxation.lagrangian, relaxation.proof.bound
    price = lagrangian.price / lagrangian.worth * slots
    price[price < _NOISE * bound] = 0.0
    members, cells = lagrangian.members, lagrangian.cells()
    link[data.links] = (price @ members) * cells / slots
    link[data.problem.radio_links] /= 2  # it saves half its airtime; a cable gains all it carries
    load_mbps[data.links] = cells * data.cell_mbps
    first_set, (_, node, _) = data.nodes + data.arcs - data.radio_arcs, radio_sets(data)
    first_area, radio = first_set + len(node), price[: data.nodes]
    sets = tuple(
        RadioSet(int(node[row - first_set]), data.links[members[[row]].indices], float(price[row]))
        for row in range(first_set, first_area)
        if price[row]
    )
    areas = [
        Area(data.links[members[[row]].indices], float(price[row]))
        for row in np.argsort(-price)
        if row >= first_area and price[row]
    ]
    return Prices(bound, radio, areas, link, load_mbps, sets)
