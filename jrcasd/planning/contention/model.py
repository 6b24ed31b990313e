"""What each link's airtime costs the others on its channel.

A link's occupancy is its own airtime plus each rival's times a weight. Somewhere near 1 it starts
to lose frames. With T the time of the link's exchange and T' the rival's, the weights are:

- The sender senses the rival, and defers: 1. If it senses only the acknowledgements: their part.
- The rival is hidden and spoils the receiver. A frame is lost if it starts within a rival's, or
  a rival's within it: 1 + T / T'. That counts twice, since retries double the window and add to
  the traffic. If each spoils the other, they also retry into each other: 1 more.
- Only the rival's acknowledgement spoils the receiver: T / T', twice.
- The rival spoils only the acknowledgement, or the link makes the rival retry: 1.
- The rival would spoil the receiver together with another like it: 1/2.

They are first-order estimates that steer the search. A simulation has the last word on rates.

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
_RETRIES = 2.0
_FAINT = 0.4  # of a receiver's tolerance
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
    near = hearing.near(problem.radio_links, _FAINT)
    links = _few_enough(network, problem.radio_links, near)
    among = weights_among(hearing, links, near).tocoo()
    count = len(network.links)
    weights = sp.csr_array((among.data, (links[among.row], links[among.col])), (count, count))
    candidates = marked(links, count) | (problem.usable & network.links.wired)
    return Contention(problem, hearing, candidates, weights)


def weights_among(hearing: Hearing, links: Ints, near: sp.csr_array | None = None) -> sp.csr_array:
    """Link x rival, by position in `links`, as if all were on one channel."""
    ends, blocks = ends_of(hearing.network, links), [sp.csr_array((0, len(links)), dtype="f4")]
    reached = sp.csr_array((hearing.near(links, _FAINT) if near is None else near) @ ends.T)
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


def node_shares(network: Network, links: Ints) -> sp.csr_array:
    """Link x node: its airtime's part of all that the node's radios can be on the air at once."""
    nodes = network.nodes
    at_once = np.minimum(nodes.radios, network.spectrum.most_orthogonal(nodes.allowed))
    return sp.csr_array(ends_of(network, links) @ sp.diags_array(1 / np.maximum(at_once, 1)))


def _weights(hearing: Hearing, link: Ints, rival: Ints) -> Floats:
    links, loudness, tolerance = hearing.network.links, hearing.loudness, hearing.tolerance
    ack, rivals_ack = link + len(links), rival + len(links)

    def spoils(sending: Ints, listening: Ints) -> Bools:
        # A receiver that has locked on to another frame misses its own, however strong.
        return loudness(sending, listening) >= np.minimum(tolerance[listening], 1.0)

    rivals_us = exchange_us(links.capacity_mbps[rival])
    ratio = np.minimum(exchange_us(links.capacity_mbps[link]) / rivals_us, _LONGEST_RATIO)
    at_sender = loudness(rival, ack)
    source, target, is_spoiler = links.source, links.target, spoils(link, rival)
    is_chained = (source[link] == target[rival]) | (target[link] == source[rival])
    cases = (
        ((at_sender >= 1) | is_chained | (link == rival), 1.0),
        (spoils(rival, link), _RETRIES * (1 + ratio) + is_spoiler),
        (spoils(rivals_ack, link), _RETRIES * ratio),
        ((at_sender >= tolerance[ack]) | is_spoiler, 1.0),
        (loudness(rival, link) >= _FAINT * tolerance[link], 0.5),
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
