"""What each link's airtime costs the others on its channel.

A link's occupancy is its own airtime plus each rival's times a weight. Near 1 its queue no longer
empties. The weights are first-order terms of the two-flow cases in Garetto, Shi and Knightly
(2005), with T the time of one exchange:

- The sender senses the rival, and defers: 1. If it senses only the acknowledgements: their part.
- The rival is hidden and spoils the receiver. A frame is lost if it starts within a rival's, or
  a rival's within it, and is sent again: 1 + T / T'. If each spoils the other, both retry into each
  other until their windows outgrow a frame: 1 more.
- Only the rival's acknowledgement spoils the receiver: T / T'.
- The rival spoils only the acknowledgement: 1.

Cost: one entry for each pair of links within reach of each other.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from jrcasd.interference.base import pair_matrix
from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.model.errors import refusal
from jrcasd.model.network import Network
from jrcasd.planning.contention.hearing import Hearing, hearing_of
from jrcasd.planning.contention.timing import ACK_US, exchange_us
from jrcasd.planning.problem import Problem

_MOST_PAIRS, _PAIRS_AT_ONCE = 12_000_000, 500_000
_LONGEST_RATIO = 3.0  # of frame times: beyond it a rival's frames come in bursts


@dataclass(frozen=True, eq=False)
class Contention:
    problem: Problem
    hearing: Hearing
    candidates: Bools  # the links that a search may route over
    weights: sp.csr_array  # link x rival, among the candidates

    @property
    def network(self) -> Network:
        return self.problem.network


def contention_of(network: Network) -> Contention:
    problem, hearing = Problem(network), hearing_of(network)
    near = hearing.near(problem.radio_links)
    links = _few_enough(network, problem.radio_links, near)
    among = weights_among(hearing, links, near).tocoo()
    count = len(network.links)
    weights = sp.csr_array((among.data, (links[among.row], links[among.col])), (count, count))
    candidates = marked(links, count) | (problem.usable & network.links.wired)
    return Contention(problem, hearing, candidates, weights)


def weights_among(hearing: Hearing, links: Ints, near: sp.csr_array | None = None) -> sp.csr_array:
    """Link x rival, by position in `links`, as if all were on one channel."""
    ends, blocks = ends_of(hearing.network, links), [sp.csr_array((0, len(links)), dtype="f4")]
    reached = sp.csr_array((hearing.near(links) if near is None else near) @ ends.T)
    step = max(1, _PAIRS_AT_ONCE // max(1, 2 * int(np.diff(reached.indptr).max(initial=0))))
    for start in range(0, len(links), step):
        pairs = (ends[start : start + step] @ reached).tocoo()
        weight = _weights(hearing, links[start + pairs.row], links[pairs.col]).astype("f4")
        blocks.append(sp.csr_array((weight, (pairs.row, pairs.col)), pairs.shape))
        blocks[-1].eliminate_zeros()
    return sp.csr_array(sp.vstack(blocks, format="csr"))


def ends_of(network: Network, links: Ints) -> sp.csr_array:
    """Link x node."""
    ends = np.r_[network.links.source[links], network.links.target[links]]
    return pair_matrix(np.tile(np.arange(len(links)), 2), ends, (len(links), len(network.nodes)))


def _weights(hearing: Hearing, link: Ints, rival: Ints) -> Floats:
    links, loudness, tolerance = hearing.network.links, hearing.loudness, hearing.tolerance
    ack, rivals_ack = link + len(links), rival + len(links)

    def spoils(sending: Ints, listening: Ints) -> Bools:
        # A receiver that has locked on to another frame misses its own, however strong.
        return loudness(sending, listening) >= np.minimum(tolerance[listening], 1.0)

    rivals_us = exchange_us(links.capacity_mbps[rival])
    ratio = np.minimum(exchange_us(links.capacity_mbps[link]) / rivals_us, _LONGEST_RATIO)
    at_sender = loudness(rival, ack)
    is_chained = (links.source[link] == links.target[rival]) | (
        links.target[link] == links.source[rival]
    )
    cases = (
        ((at_sender >= 1) | is_chained | (link == rival), 1.0),
        (spoils(rival, link), 1 + ratio + spoils(link, rival)),
        (spoils(rivals_ack, link), ratio),
        (at_sender >= tolerance[ack], 1.0),
        (loudness(rivals_ack, ack) >= 1, 2 * ACK_US / rivals_us),
    )
    return np.select([case for case, _ in cases], [weight for _, weight in cases])


def _few_enough(network: Network, links: Ints, near: sp.csr_array) -> Ints:
    """In a crowded mesh: each node's fastest links, and a spanning tree of fast ones."""
    count, mbps = len(network.nodes), network.links.capacity_mbps[links]
    source, target = network.links.source[links], network.links.target[links]

    def pairs(kept: Bools) -> float:
        sending = np.bincount(source[kept], minlength=count).astype(float)
        return float(sending @ (near @ sending))

    if pairs(np.ones(len(links), bool)) <= _MOST_PAIRS:
        return links
    pair = np.minimum(source, target).astype(np.int64) * count + np.maximum(source, target)
    slowness = sp.csr_array((1 / mbps, np.divmod(pair, count)), (count, count))
    one, other = csgraph.minimum_spanning_tree(slowness).nonzero()
    in_tree = np.isin(
        pair, np.minimum(one, other).astype(np.int64) * count + np.maximum(one, other)
    )
    order, rank = np.lexsort((-mbps, source)), np.zeros(len(links), np.int64)
    rank[order] = np.arange(len(links)) - np.searchsorted(source[order], source[order])
    for fastest in (32, 16, 8, 4, 2, 0):
        if pairs(kept := in_tree | np.isin(pair, pair[rank < fastest])) <= _MOST_PAIRS:
            return links[kept]
    problem = f"over {_MOST_PAIRS:,} pairs of links contend even in a tree; plan the mesh in parts"
    raise refusal("policy.access", problem)
