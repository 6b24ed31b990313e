"""Tunes the radios that carry nothing, so that the mesh holds together and has spare ways.

Parts are joined as in Prim's method, always by the link that takes the fewest free radios. Spare
ways come from the same step, run on the parts that the loss of one link would separate. An idle
radio costs no airtime, so neither takes anything from the plan. It is greedy: with narrow bands it
can miss a way to connect.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator

import networkx as nx
import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csgraph

from jrcasd.interference.base import pair_matrix
from jrcasd.model.arrays import Ints
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.contention.tunings import UNTUNED, filled, lanes_up, untuned
from jrcasd.planning.problem import Problem

_MOST_RETUNINGS = 32


def parts_of(problem: Problem, tunings: Ints) -> Ints:
    """By node, the number of its connected part, from 0."""
    count = len(problem.network.nodes)
    graph = pair_matrix(*_ends_up(problem, tunings), (count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])


def part_count(problem: Problem, tunings: Ints) -> int:
    return int(parts_of(problem, tunings).max(initial=-1)) + 1


def connected(problem: Problem, tunings: Ints) -> Ints:
    return _joined(problem, tunings, parts_of(problem, tunings))


def reconnected(problem: Problem, tunings: Ints, busy: Ints) -> Ints:
    """As connected as it can be, by the smallest step that gets there.

    It tunes radios that are off, then retunes single ones, first those that are not in `busy`,
    and at last all.
    """
    best = connected(problem, tunings)
    links, part = problem.network.links, parts_of(problem, best)
    if (part[links.source] == part[links.target])[problem.usable].all():
        return best
    afresh = connected(problem, untuned(problem.network))
    fewest = part_count(problem, afresh)
    for _ in range(_MOST_RETUNINGS):
        if (parts := part_count(problem, best)) <= fewest:
            return best
        trials = (connected(problem, each) for each in _with_one_radio_off(problem, best, busy))
        better = next((each for each in trials if part_count(problem, each) < parts), None)
        if better is None:
            break
        best = filled(better, best)
    return best if part_count(problem, best) <= fewest else filled(afresh, best)


def _with_one_radio_off(problem: Problem, tunings: Ints, busy: Ints) -> Iterator[Ints]:
    """Each at the border between two parts, the idle ones first."""
    links, part = problem.network.links, parts_of(problem, tunings)
    across = problem.usable & (part[links.source] != part[links.target])
    border = np.r_[links.source[across], links.target[across]]
    radios = np.flatnonzero(np.isin(problem.network.nodes.each_radio.node, border))
    for radio in radios[np.argsort(busy[radios] != UNTUNED, kind="stable")][:_MOST_RETUNINGS]:
        yield np.where(np.arange(len(tunings)) == radio, UNTUNED, tunings)


def with_spare_ways(problem: Problem, tunings: Ints) -> Ints:
    graph = nx.Graph(zip(*(end.tolist() for end in _ends_up(problem, tunings)), strict=True))
    bridges = list(nx.bridges(graph))
    graph.remove_edges_from(bridges)
    part = np.arange(len(problem.network.nodes))
    for members in nx.connected_components(graph):
        part[list(members)] = min(members)
    return _joined(problem, tunings, part, frozenset(map(frozenset, bridges)))


def _ends_up(problem: Problem, tunings: Ints) -> tuple[Ints, Ints]:
    links = problem.network.links
    wires = np.flatnonzero(problem.usable & links.wired)
    up = np.r_[lanes_up(problem.network, problem.usable, tunings).link, wires]
    return links.source[up], links.target[up]


def _joined(
    problem: Problem, tunings: Ints, part: Ints, not_by: frozenset[frozenset[int]] = frozenset()
) -> Ints:
    links, radios, tunings = problem.network.links, problem.network.nodes.each_radio, tunings.copy()
    between = problem.radio_links
    between = between[part[links.source[between]] != part[links.target[between]]]
    # The channel that most links can use is the likeliest to serve the next one too.
    liked = np.argsort(-problem.link_channels[between].sum(axis=0), kind="stable")
    ends = {link: (int(links.source[link]), int(links.target[link])) for link in between.tolist()}
    links_at, parts = defaultdict(list), DisjointSet(part.tolist())
    for link, pair in ends.items():
        for node in () if frozenset(pair) in not_by else pair:
            links_at[node].append(link)

    def cheapest(link: int) -> list[tuple[int, int]] | None:
        """The free radios to tune, each with its channel."""
        choices = []
        for channel in liked[problem.link_channels[link, liked]].tolist():
            needed = []
            for node, tied in zip(
                ends[link], (links.source_radio, links.target_radio), strict=True
            ):
                own = range(radios.first[node], radios.first[node + 1])
                own = own if tied[link] == ANY_RADIO else own[tied[link] :][:1]
                if all(tunings[radio] != channel for radio in own):
                    free = (r for r in own if tunings[r] == UNTUNED and radios.allowed[r, channel])
                    needed.append((next(free, -1), channel))
            if all(radio >= 0 for radio, _ in needed):
                choices.append(needed)
        return min(choices, key=len, default=None)

    slowness = (-links.capacity_mbps).tolist()
    waiting = sorted({(0, slowness[link], link) for own in links_at.values() for link in own})
    while waiting:
        hoped, _, link = heapq.heappop(waiting)
        one, other = (int(part[node]) for node in ends[link])
        if parts.connected(one, other) or (needed := cheapest(link)) is None:
            continue
        if len(needed) > hoped:
            heapq.heappush(waiting, (len(needed), slowness[link], link))
            continue
        parts.merge(one, other)
        for radio, channel in needed:
            tunings[radio] = channel
            for near in links_at[int(radios.node[radio])]:
                heapq.heappush(waiting, (0, slowness[near], near))
    return tunings
