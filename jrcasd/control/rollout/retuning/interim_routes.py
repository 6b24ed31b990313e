"""Routes over the hops that work, while the plan's channels are not all in force."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import pairwise

from jrcas.v1.mesh_service_pb2 import Forwarding, NextHop
from jrcasd.control.rollout.node_table import Entry, Table
from jrcasd.control.rollout.retuning.change import Hop
from jrcasd.model.network import GATEWAY_ID

Entries = dict[str, Entry]  # one demand's, by node


def interim_routes(
    planned: Mapping[str, Table],
    before: Mapping[str, Table],
    working: Collection[Hop],
    gateways: Collection[str],
    addresses: Callable[[str], Iterable[str]],
) -> dict[str, dict[str, Entry]]:
    """By node and demand: the plan's route, or else the one before, or else the shortest."""
    routes: dict[str, dict[str, Entry]] = defaultdict(dict)
    had, neighbours = _by_demand(before), defaultdict(list)
    for node, hop in sorted(working):
        neighbours[node].append(hop)
    for demand, entries in _by_demand(planned).items():
        if not _works(entries, working):
            old = had.get(demand, {})
            is_sound = _starts(old) == _starts(entries) and _works(old, working)
            entries = old if is_sound else _detour(entries, neighbours, gateways, addresses)
        for node, entry in entries.items():
            routes[node][demand] = entry
    return routes


def _by_demand(tables: Mapping[str, Table]) -> dict[str, Entries]:
    found: dict[str, Entries] = defaultdict(dict)
    for node, table in tables.items():
        for demand, entry in table.routes.items():
            found[demand][node] = entry
    return found


def _works(entries: Entries, working: Collection[Hop]) -> bool:
    hops = ((node, hop) for node, entry in entries.items() for hop in entry.hops)
    return all(hop in working and hop[1] in entries for hop in hops)


def _starts(entries: Entries) -> set[str]:
    return entries.keys() - {hop for entry in entries.values() for hop in entry.hops}


def _detour(
    planned: Entries,
    neighbours: Mapping[str, list[str]],
    gateways: Collection[str],
    addresses: Callable[[str], Iterable[str]],
) -> Entries:
    """None, if the demand's ends are apart for now."""
    start = min(_starts(planned))
    message = Forwarding.FromString(planned[start].wire)
    starts, ends = (
        gateways if end == GATEWAY_ID else [end] for end in (message.source, message.target)
    )
    rate_mbps, entries = sum(hop.rate_mbps for hop in message.next_hops), {}
    path = _shortest(neighbours, starts, ends)
    for node, hop in pairwise([*path, None]):
        assert node is not None
        del message.next_hops[:]
        if hop is not None:
            next_hop = NextHop(node=hop, rate_mbps=rate_mbps, addresses=addresses(hop))
            message.next_hops.append(next_hop)
        entries[node] = Entry.of(message)
    return entries


def _shortest(
    neighbours: Mapping[str, list[str]], starts: Collection[str], ends: Collection[str]
) -> list[str]:
    previous: dict[str, str | None] = dict.fromkeys(ahead := sorted(starts))
    for node in ahead:
        if node in ends:
            path = [node]
            while (last := previous[path[-1]]) is not None:
                path.append(last)
            return path[::-1]
        fresh = [hop for hop in neighbours.get(node, ()) if hop not in previous]
        previous |= dict.fromkeys(fresh, node)
        ahead += fresh
    return []
