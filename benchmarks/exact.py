"""Meshes whose best smallest share is a theorem. All rates are 1 Mb/s, on one channel."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from jrcas.v1 import scenario_pb2 as pb


class Solved(NamedTuple):
    scenario: pb.Scenario
    optimum: float


def chain(nodes: int) -> Solved:
    """Under secondary interference any three hops in a row conflict, and no others do."""
    names = [f"n{at}" for at in range(nodes)]
    scenario = pb.Scenario(frame=pb.Frame(slots=30), nodes=[pb.Node(id=name) for name in names])
    for source, target in pairwise(names):
        scenario.links.add(source=source, target=target, capacity_mbps=1, two_way=True)
    scenario.demands.add(id="along", source=names[0], target=names[-1], rate_mbps=1)
    return Solved(scenario, 1 / 3)


def petersen() -> Solved:
    return _colouring(nx.petersen_graph(), Fraction(5, 2))


def mycielski(order: int) -> Solved:
    """No three links conflict mutually, so a bound from cliques alone stays at one half."""
    colours = Fraction(2)
    for _ in range(order - 2):
        colours += 1 / colours  # Larsen, Propp and Ullman, 1995
    return _colouring(nx.mycielski_graph(order), colours)


def _colouring(conflicts: "nx.Graph[int]", fractional_chromatic_number: Fraction) -> Solved:
    """A link with a demand of its own for each vertex."""
    scenario = pb.Scenario(frame=pb.Frame(slots=fractional_chromatic_number.numerator))
    links = {each: pb.LinkRef(source=f"tx{each}", target=f"rx{each}") for each in conflicts}
    for vertex, link in links.items():
        scenario.nodes.extend([pb.Node(id=link.source), pb.Node(id=link.target)])
        scenario.links.add(source=link.source, target=link.target, capacity_mbps=1)
        scenario.demands.add(id=f"d{vertex}", source=link.source, target=link.target, rate_mbps=1)
    for one, other in conflicts.edges:
        scenario.interference.conflict_graph.conflicts.add(first=links[one], second=links[other])
    return Solved(scenario, float(1 / fractional_chromatic_number))


MESHES: dict[str, Callable[[], Solved]] = {
    "exact-chain": partial(chain, 8),
    "exact-petersen": petersen,
    "exact-mycielski-11": partial(mycielski, 4),
    "exact-mycielski-23": partial(mycielski, 5),
}
