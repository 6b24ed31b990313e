"""Takes out of a route what the entries of pinned nodes would not carry, or might send round."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from jrcas.v1.mesh_service_pb2 import Forwarding
from jrcasd.control.rollout.pins import Pinned
from jrcasd.model.network import GATEWAY, GATEWAY_ID, Network
from jrcasd.model.plan import Path, Route
from jrcasd.planning.pinned_entries import PinnedEntries
from jrcasd.planning.route_graph import Hop

_ROUNDING = 1e-6
_BALANCING_ROUNDS = 50


def entries_of(pinned: Pinned, network: Network) -> dict[int, PinnedEntries]:
    """By demand. A next hop that has left the network is `-1`."""
    entries: dict[int, PinnedEntries] = defaultdict(PinnedEntries)
    ids, index, demands = network.nodes.ids, network.nodes.index, network.demands
    for name in pinned.nodes.keys() & index.keys():
        (table, footprint), node = pinned.nodes[name], index[name]
        for demand in table.routes.keys() & demands.index.keys():
            entry, at = Forwarding.FromString(table.routes[demand].wire), demands.index[demand]
            ends = demands.source[at], demands.target[at]
            if [entry.source, entry.target] == [
                GATEWAY_ID if e == GATEWAY else ids[e] for e in ends
            ]:
                hops = {index.get(hop.node, -1): hop.rate_mbps for hop in entry.next_hops}
                if not hops or any(hops.values()):
                    entries[at].hops_mbps[node] = {hop: mbps for hop, mbps in hops.items() if mbps}
        for possible in footprint.hops, footprint.backups:
            for demand in possible.keys() & demands.index.keys():
                own = entries[demands.index[demand]].possible
                own.update((node, index[hop]) for hop in possible[demand] if hop in index)
    return dict(entries)


def followed(route: Route, entries: PinnedEntries, pinned: Collection[int]) -> Route:
    """With the paths that pinned nodes follow. They get no backups, and are none."""

    def is_followed(path: Path) -> bool:
        onward = entries.hops_mbps
        return len(path.nodes) == 1 or (
            all(hop in onward.get(n, ()) for n, hop in pairwise(path.nodes) if n in pinned)
            and (path.nodes[-1] not in pinned or onward.get(path.nodes[-1]) == {})
        )

    paths = list(filter(is_followed, route.paths))
    backups = tuple(each for each in route.backups if not any(n in pinned for n in each))
    while entries.possible:
        loop = _loop([*entries.possible, *_hops(paths)])
        closing = {hop for hop in loop if hop[1] in pinned and hop not in entries.possible}
        if not closing:
            break
        paths = [path for path in paths if closing.isdisjoint(pairwise(path.nodes))]
    if backups and entries.possible and _loop([*entries.possible, *_hops(paths), *backups]):
        backups = ()
    return replace(route, paths=tuple(paths), backups=backups)


def balanced(route: Route, entries: PinnedEntries) -> Route:
    """A pinned source offers no more than its entry says, and a relay splits as its entry does."""
    paths = list(route.paths)
    for turn in range(_BALANCING_ROUNDS + len(entries.hops_mbps) + 1):
        before = paths
        for node, hops_mbps in entries.hops_mbps.items():
            paths = _balanced_at(node, hops_mbps, paths, gives_up=turn >= _BALANCING_ROUNDS)
        if paths is before:
            break
    return replace(route, paths=tuple(paths))


def _balanced_at(
    node: int, hops_mbps: Mapping[int, float], paths: list[Path], gives_up: bool
) -> list[Path]:
    onward = [dict(pairwise(path.nodes)).get(node) for path in paths]
    parts = dict.fromkeys(hops_mbps, 0.0)  # of the entry's rates
    for path, hop in zip(paths, onward, strict=True):
        if hop is not None:
            parts[hop] += path.rate_mbps / hops_mbps[hop]
    is_source = any(path.nodes[0] == node for path in paths)
    most = 1.0 if is_source else min(parts.values(), default=0.0)
    if all(part <= most * (1 + _ROUNDING) for part in parts.values()):
        return paths
    scales = [
        1.0 if hop is None else min(most / parts[hop], 1.0) * (not gives_up) for hop in onward
    ]
    return [Path(p.nodes, p.rate_mbps * s) for p, s in zip(paths, scales, strict=True) if s]


def _hops(paths: Iterable[Path]) -> list[Hop]:
    return [hop for path in paths for hop in pairwise(path.nodes)]


def _loop(hops: Iterable[Hop]) -> list[Hop]:
    order: TopologicalSorter[int] = TopologicalSorter()
    for node, hop in hops:
        order.add(hop, node)
    try:
        order.prepare()
    except CycleError as error:
        return list(pairwise(error.args[1]))
    return []
