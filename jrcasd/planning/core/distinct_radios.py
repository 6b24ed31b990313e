"""The radios that a search must tell apart.

Where a node's radios are alike and retune at once, it is enough to count the busy ones, and
`assign_radios` numbers them afterwards. Every radio of any other node has a row here. A *tuning* is
rows by channels: what each may use for now, which for a static one is a single channel.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Ints, any_in_row, marked
from jrcasd.model.network import Network
from jrcasd.model.radios import ANY_RADIO


class DistinctRadios(NamedTuple):
    first: Ints  # radio r of node n has row first[n] + r, if first[n + 1] is larger
    node: Ints
    allowed: Bools  # row x channel
    retune_slots: Ints  # 0 for a static one
    is_static: Bools
    is_tied: Bools  # some link can use no other


def distinct_radios(network: Network) -> DistinctRadios:
    nodes, links, each = network.nodes, network.links, network.nodes.each_radio
    is_tied = np.zeros(len(each.node), bool)
    for node, radio in (links.source, links.source_radio), (links.target, links.target_radio):
        at = np.flatnonzero(radio != ANY_RADIO)
        at = at[radio[at] < nodes.radios[node[at]]]
        is_tied[each.first[node[at]] + radio[at]] = True
    has_own_band = any_in_row(each.allowed != nodes.allowed.take(each.node, 0))
    differs = is_tied | has_own_band | (network.retune_slots > 0)
    is_distinct = marked(each.node[differs], len(nodes))
    rows, is_static = np.flatnonzero(is_distinct[each.node]), network.static_radios
    return DistinctRadios(
        first=np.r_[0, (nodes.radios * is_distinct).cumsum()],
        node=each.node[rows],
        allowed=each.allowed[rows],
        retune_slots=(network.retune_slots * ~is_static)[rows],
        is_static=is_static[rows],
        is_tied=is_tied[rows],
    )
