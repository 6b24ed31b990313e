"""A node's neighbours, and the capacity toward each, from what other programs print."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

from jrcas._files import parse_object
from jrcas._readers.captures import without_http_headers
from jrcas._readers.netjson import read_netjson
from jrcas._readers.readings import WIRED_MBPS
from jrcas._readers.records import Record
from jrcas._readers.spelling import address_key

_MOST_MBPS = 1e9

Neighbours: TypeAlias = dict[tuple[str, bool], float]  # Mb/s, by node and whether wired


def netjson_neighbours(
    text: str, own_ids: Collection[str], nominal_mbps: float, peers: Mapping[str, str]
) -> Neighbours:
    """This node is the graph's `router_id`, or else any of `own_ids`.

    `peers` has node ids by `address_key`. Any of a neighbour's addresses will do.
    """
    graph = read_netjson(Record(parse_object(without_http_headers(text))))
    known = {router.id for router in graph.routers}
    known |= {end for each in graph.readings for end in (each.source, each.target)}
    given = set(map(address_key, map(graph.router_of, own_ids)))
    own = graph.own_ids & known or {name for name in known if address_key(name) in given}
    if not own and not graph.own_ids:
        raise ValueError(f"the graph has no router_id, and no node {' or '.join(sorted(own_ids))}")
    absent = {"", *(router.id for router in graph.routers if not router.online)}
    names = {address_key(graph.router_of(address)): node for address, node in peers.items()}
    outgoing, incoming = [], []
    for each in graph.readings:
        peer = each.target if each.source in own else each.source
        if (each.source in own) == (each.target in own) or peer in absent or not each.up:
            continue
        usual_mbps = WIRED_MBPS if each.wired else nominal_mbps
        mbps = usual_mbps if each.capacity_mbps is None else each.capacity_mbps
        if not mbps <= _MOST_MBPS:  # the controller would refuse the whole report for it
            raise ValueError(f"the link to {peer!r} has the rate {mbps:g} Mb/s")
        found = (names.get(address_key(peer), peer), each.wired), mbps * min(each.quality, 1)
        if each.source in own:
            outgoing.append(found)
        elif not each.one_way:  # many graphs list a link once, for both of its directions
            incoming.append(found)
    return _best_of(incoming) | _best_of(outgoing)


def _best_of(findings: Iterable[tuple[tuple[str, bool], float]]) -> Neighbours:
    """A node that is heard several times over one medium counts at its best."""
    best: Neighbours = {}
    for neighbour, mbps in findings:
        best[neighbour] = max(float(f"{mbps:.3g}"), best.get(neighbour, 0.0))
    return best
