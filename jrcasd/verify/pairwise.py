"""The models in which a conflict is a matter of two transmissions.

Each lists the pairs of nodes or links that must not meet. Every node or link has a bit for each
group that it is in, so one AND tests a pair in 64 groups.
"""

from collections.abc import Iterator

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.model.network import Network
from jrcasd.model.radio_model import ConflictGraph, Protocol, Secondary, Transmitter
from jrcasd.verify.air import Air
from jrcasd.verify.faults import Fault, FaultKind
from jrcasd.verify.keys import distinct, locate, run_starts, unordered_keys
from jrcasd.verify.space import distance_m, missed_beams, nearby

GROUPS_AT_ONCE = 2048
PAIRS_AT_ONCE = 8192


def faults(air: Air) -> Iterator[Fault]:
    match air.network.radio_model:
        case Secondary(range_m):
            yield from _secondary(air, range_m)
        case Protocol(guard):
            yield from _protocol(air, guard)
        case Transmitter(guard):
            yield from _transmitter(air, guard)
        case ConflictGraph(pairs) if pairs:
            first, second = np.array(pairs).T
            for group, one, other in _meetings(air, air.link[None], first, second):
                yield _clash(air, group, one, other, "the scenario lists them as a conflict")


def _neighbour_keys(network: Network, among: Bools) -> Ints:
    links = network.links
    radio = np.flatnonzero(among[links.source] & among[links.target] & ~links.wired)
    return distinct(unordered_keys(links.source[radio], links.target[radio], len(network.nodes)))


def _reach_m(network: Network) -> Floats:
    links, radio = network.links, ~network.links.wired
    reach, source = np.zeros(len(network.nodes)), links.source[radio]
    np.maximum.at(reach, source, distance_m(network.nodes, source, links.target[radio]))
    return reach


def _secondary(air: Air, range_m: float | None) -> Iterator[Fault]:
    network, nodes, links = air.network, air.network.nodes, air.network.links
    ends = np.stack([air.sender, air.receiver])
    pairs = _neighbour_keys(network, is_active := marked(ends.ravel(), len(nodes)))
    if range_m is not None:
        active = np.flatnonzero(is_active)
        here, there = (active[found] for found in nearby(nodes, active, active, range_m))
        close = (here < there) & (distance_m(nodes, here, there) <= range_m)
        pairs = distinct(np.r_[pairs, unordered_keys(here[close], there[close], len(nodes))])
    # Two neighbours may be on the air together exactly as often as they talk to each other.
    cells = np.bincount(air.link)
    used = np.flatnonzero(cells)
    pair = locate(pairs, unordered_keys(links.source[used], links.target[used], len(nodes)))
    talks = np.bincount(pair, cells[used], len(pairs)).astype(np.int64)
    first, second = np.divmod(pairs, len(nodes))
    for group, *met in _meetings(air, ends, first, second, talks):
        one, other = sorted(met)
        names = " and ".join(nodes.ids[node] for node in _nearest_ends(air, pairs, one, other))
        yield _clash(air, group, one, other, f"nodes {names} hear each other")


def _nearest_ends(air: Air, pairs: Ints, one: int, other: int) -> tuple[int, int]:
    """An end of each link such that the two are neighbours."""
    links = air.network.links
    here = np.repeat([links.source[one], links.target[one]], 2)
    there = np.tile([links.source[other], links.target[other]], 2)
    at = locate(pairs, unordered_keys(here, there, len(air.network.nodes))).argmax()
    return here[at], there[at]


def _protocol(air: Air, guard: float) -> Iterator[Fault]:
    network, count, used = air.network, len(air.network.links), distinct(air.link)
    if network.is_acknowledged:
        network, used = network.both_ways, np.r_[used, used + count]
    nodes, links = network.nodes, network.links
    source, target = links.source[used], links.target[used]
    clear_m = (1 + guard) * distance_m(nodes, source, target)
    victim, culprit = nearby(nodes, target, source, clear_m)
    close = distance_m(nodes, source[culprit], target[victim]) < clear_m[victim]
    victim, culprit = used[victim[close]], used[culprit[close]]
    if (links.beamwidth_degrees < 360).any():
        aimed = missed_beams(network, culprit, victim) == 0
        victim, culprit = victim[aimed], culprit[aimed]
    for group, one, other in _meetings(air, air.link[None], culprit % count, victim % count):
        at = ((culprit % count == one) & (victim % count == other)).argmax()
        sender, receiver = nodes.ids[links.source[culprit[at]]], nodes.ids[links.target[victim[at]]]
        yield _clash(air, group, one, other, f"sender {sender} is too near receiver {receiver}")


def _transmitter(air: Air, guard: float) -> Iterator[Fault]:
    nodes, reach = air.network.nodes, _reach_m(air.network)
    senders = np.flatnonzero(np.bincount(air.sender))
    # The sender with the longer reach finds the other within twice its own.
    found = nearby(nodes, senders, senders, 2 * (1 + guard) * reach[senders])
    pairs = distinct(unordered_keys(senders[found[0]], senders[found[1]], len(nodes)))
    here, there = np.divmod(pairs, len(nodes))
    close = distance_m(nodes, here, there) < (1 + guard) * (reach[here] + reach[there])
    for group, one, other in _meetings(air, air.sender[None], here[close], there[close]):
        names = " and ".join(nodes.ids[node] for node in air.network.links.source[[one, other]])
        yield _clash(air, group, one, other, f"senders {names} are too near each other")


def _meetings(
    air: Air, parties: Ints, first: Ints, second: Ints, allowed: Ints | int = 0
) -> Iterator[tuple[int, int, int]]:
    """(group, link, link) for the pairs of parties that meet more often than they are allowed to.

    `parties` has a column for each transmission: its link, its sender, or both its ends.
    """
    too_often = _count_meetings(air, parties, first, second) > allowed
    for pair in np.flatnonzero(too_often & (first != second)):
        ones, others = ((parties == side[pair]).any(axis=0) for side in (first, second))
        ones, others = np.flatnonzero(ones & ~others), np.flatnonzero(others & ~ones)
        groups, here, there = np.intersect1d(
            air.group[ones], air.group[others], return_indices=True
        )
        links = air.link[ones[here]].tolist(), air.link[others[there]].tolist()
        yield from zip(groups.tolist(), *links, strict=True)


def _count_meetings(air: Air, parties: Ints, first: Ints, second: Ints) -> Ints:
    present = np.bincount(parties.ravel(), minlength=np.r_[first, second].max(initial=0) + 1) > 0
    row = np.cumsum(present) - 1
    live = np.flatnonzero(present[first] & present[second])
    column = np.cumsum(run_starts(air.group)) - 1
    counts = np.zeros(len(first), np.int64)
    for low in range(0, column[-1] + 1, GROUPS_AT_ONCE):
        cells = slice(*np.searchsorted(column, [low, low + GROUPS_AT_ONCE]))
        words = (column[cells][-1] - low) // 64 + 1
        table = np.zeros((row[-1] + 1, 64 * words), bool)
        table.ravel()[row[parties[:, cells]] * (64 * words) + (column[cells] - low)] = True
        bits = np.packbits(table, axis=1).view(np.uint64)
        for start in range(0, len(live), PAIRS_AT_ONCE):
            pairs = live[start : start + PAIRS_AT_ONCE]
            both = bits[row[first[pairs]]] & bits[row[second[pairs]]]
            counts[pairs] += np.bitwise_count(both).sum(axis=1, dtype=np.int64)
    return counts


def _clash(air: Air, group: int, one: int, other: int, why: str) -> Fault:
    names = f"{air.network.link_name(one)} and {air.network.link_name(other)}"
    return air.fault(FaultKind.INTERFERENCE, group, f"{names} conflict: {why}")
