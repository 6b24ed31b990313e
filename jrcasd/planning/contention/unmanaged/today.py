"""The channels that a mesh runs today, where its map does not name them all."""

import heapq
from collections import defaultdict

import numpy as np

from jrcasd.model.arrays import Ints, any_in_row
from jrcasd.model.network import Network
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.contention.tunings import UNTUNED


def with_common_channels(network: Network, known: Ints) -> Ints:
    """Each other radio goes where it brings up the most of the map's links, or else on its first
    channel. So a band is on one channel, and a node's further radio in that band on the next.

    Radios with a known band go before the others, and in each group those next to tuned ones.
    """
    links, radios, tunings = network.links, network.nodes.each_radio, known.copy()
    arriving = defaultdict(list)
    for link in np.flatnonzero(~links.wired).tolist():
        ends = (links.source, links.source_radio), (links.target, links.target_radio)
        one, other = (_radios_at(network, node[link], tied[link]) for node, tied in ends)
        for own, far in (one, other), (other, one):
            for radio in own:
                arriving[radio].append((link, own, far))
    is_free = (radios.allowed.all(axis=1) & (known == UNTUNED)).tolist()
    has_channel = any_in_row(radios.allowed).tolist()
    waiting = sorted(
        (is_free[r], bool(c == UNTUNED), r) for r, c in enumerate(known) if has_channel[r]
    )
    done = set()
    while waiting:
        if (radio := heapq.heappop(waiting)[2]) in done:
            continue
        done.add(radio)
        if tunings[radio] == UNTUNED:
            votes = np.zeros(len(network.channel_ids))
            for link, own, far in arriving[radio]:
                heard = tunings[far][tunings[far] != UNTUNED]
                heard = heard[links.channels[link, heard]]
                votes[heard] += 0.01 if np.isin(heard, tunings[own]).any() else 1
                votes += 1e-6 * links.channels[link]
            beside = tunings[_radios_at(network, radios.node[radio], ANY_RADIO)]
            votes[network.spectrum.overlaps[beside[beside != UNTUNED]].any(axis=0)] = -1
            tunings[radio] = np.where(radios.allowed[radio], votes, -2).argmax()
        for near in {each for _, _, far in arriving[radio] for each in far if has_channel[each]}:
            heapq.heappush(waiting, (is_free[near], False, near))
    return tunings


def _radios_at(network: Network, node: int, tied: int) -> list[int]:
    own = list(range(*network.nodes.each_radio.first[node : node + 2]))
    return own if tied == ANY_RADIO else own[tied : tied + 1]
