"""Static channels: a greedy first choice, our own, which keeps the ways connected.

No node gets more channels than radios. An attempt is one pass over the ways' links.
"""

from collections.abc import Iterable

import numpy as np

from jrcasd.model.arrays import Bools
from jrcasd.planning.classic.shortest import Way, airtime_cost, cheapest_ways
from jrcasd.planning.problem import Problem


def connect(problem: Problem, ways: Iterable[Way]) -> Bools:
    """Tune as few radios as give each link on the ways a channel, where radios are left for it.

    The result is node x channel. The other radios stay free for placement to tune.
    """
    nodes, links = problem.network.nodes, problem.network.links
    tuned = np.zeros_like(nodes.allowed)
    if not problem.network.policy.static_channels:
        return tuned
    used = [
        link for link in dict.fromkeys(k for w in ways for k in w.links) if not links.wired[link]
    ]
    # A channel that many of a node's links can use spares its radios.
    wanted = np.zeros(tuned.shape)
    for end in (links.source, links.target):
        np.add.at(wanted, end[used], problem.link_channels[used])
    overall = wanted.sum(axis=0) / (wanted.sum() + 1)
    for link in sorted(used, key=lambda link: problem.link_channels[link].sum()):
        ends = [links.source[link], links.target[link]]
        possible = _possible(problem, tuned, ends).all(axis=0)
        if possible.any():
            liking = tuned[ends].sum(axis=0) * 4 * len(used) + wanted[ends].sum(axis=0) + overall
            tuned[ends, np.where(possible, liking, -1).argmax()] = True
    return tuned


def connected_ways(problem: Problem) -> tuple[list[Way], Bools]:
    """Shortest ways and their channel assignment. Ways that it cuts are sought again."""
    links, cost = problem.network.links, airtime_cost(problem)
    while True:
        ways = cheapest_ways(problem, cost)
        tuned = connect(problem, ways)
        if not problem.network.policy.static_channels:
            return ways, tuned
        possible = _possible(problem, tuned, slice(None))
        cut = ~links.wired & ~(possible[links.source] & possible[links.target]).any(axis=1)
        if not any(cut[link] for way in ways for link in way.links):
            return ways, tuned
        cost = np.where(cut, np.inf, cost)


def _possible(problem: Problem, tuned: Bools, which: list[int] | slice) -> Bools:
    """The channels that these nodes are on or can still tune a radio to."""
    nodes = problem.network.nodes
    spare = tuned[which].sum(axis=1) < nodes.radios[which]
    return np.asarray(tuned[which] | (nodes.allowed[which] & spare[:, None]))
