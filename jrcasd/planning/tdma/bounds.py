"""Lengths that no schedule can beat: by node degree, by the LP's rows, and by greedy cliques.

Each is valid alone. The cliques, one from each link, cost up to the square of the links.
"""

import numpy as np

from jrcasd.model.arrays import Ints
from jrcasd.planning.classic.capacity import Capacity
from jrcasd.planning.classic.independence import ConflictSets
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.spectrum import ChannelChoice
from jrcasd.planning.classic.turns import Stop
from jrcasd.planning.problem import Problem


def by_radios(problem: Problem, needed: Ints) -> float:
    links = np.flatnonzero(needed)
    spectrum = ChannelChoice.whole(problem.network, links)
    at_nodes = spectrum.at_nodes(needed[links].astype(float)) / spectrum.node_limit
    return float(max(at_nodes.max(), np.max(needed[links] / spectrum.link_channels)))


def by_rows(method: Method, needed: Ints) -> float:
    """Eq 32. With the channels folded, this LP has no choice left: its fullest row decides."""
    capacity = Capacity(method, ChannelChoice.whole(method.problem.network, method.links))
    return float(capacity.usage(needed.astype(float)).max())


def by_cliques(problem: Problem, needed: Ints, stop: Stop) -> float:
    """Links that all conflict need a cell of their own for every transmission."""
    links = np.flatnonzero(needed)
    conflicts = problem.interference.conflicts(links)
    rising = np.lexsort((conflicts @ needed[links], needed[links]))
    sets, links = ConflictSets(conflicts[rising][:, rising]), links[rising]
    best = 0.0
    for seed in reversed(range(len(links))):
        clique = links[sets.clique_around(seed)]
        best = max(best, needed[clique].sum() / problem.link_channels[clique].any(axis=0).sum())
        if stop():
            break
    return float(best)
