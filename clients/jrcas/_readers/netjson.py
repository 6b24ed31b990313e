"""NetJSON: a NetworkGraph, or a NetworkCollection of them, as routers and the links between."""

import ipaddress
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from jrcas._readers import media
from jrcas._readers.costs import Metric, metric_of
from jrcas._readers.dual_stack import fold_families
from jrcas._readers.readings import Reading, identity_of
from jrcas._readers.records import FormatError, Record
from jrcas._readers.spelling import address_key, bare_id, folded, number_of, shown, truth_of


@dataclass
class ListedRouter:
    id: str
    record: Record
    online: bool


@dataclass
class RouterGraph:
    label: str = ""
    own_ids: set[str] = field(default_factory=set)  # of the router that wrote it
    routers: list[ListedRouter] = field(default_factory=list)
    gateways: set[str] = field(default_factory=set)
    owners: dict[str, str] = field(default_factory=dict)  # the router of each `address_key`
    readings: list[Reading] = field(default_factory=list)
    unlisted: list[str] = field(default_factory=list)  # ends of links, where no nodes are listed
    # For the import's summary.
    meanings: list[str] = field(default_factory=list)
    networks: list[str] = field(default_factory=list)
    doubles: set[str] = field(default_factory=set)
    unknown_kinds: list[str] = field(default_factory=list)

    def router_of(self, written: str) -> str:
        return self.owners.get(address_key(written)) or bare_id(written)


def read_netjson(document: Record) -> RouterGraph:
    members = list(document.children("collection")) if "collection" in document else [document]
    graphs = [graph for graph in members if "links" in graph or "edges" in graph]
    if not graphs:
        found = shown(members[0].raw("type")) if members else "nothing"
        raise FormatError("type", f"expected a NetworkGraph with links, found {found}")
    result = RouterGraph(graphs[0].text("label"))
    twins, result.doubles = fold_families([graph for graph in graphs if _is_olsrd2(graph)])
    for graph in graphs:
        _read_nodes(result, graph, twins)
    covered: set[tuple[str, str]] = set()  # olsrd2 repeats a link for each family and metric
    for graph in graphs:
        if own := result.router_of(graph.text("routerid")):
            result.own_ids.add(own)
        readings = _read_links(result, graph)
        if _is_olsrd2(graph):
            readings = [each for each in readings if (each.source, each.target) not in covered]
            covered.update((each.source, each.target) for each in readings)
        elif folded(graph.text("protocol")).startswith("olsr"):
            readings = _once_each(readings, own)
        if not graph.raw("nodes"):
            result.unlisted += [end for each in readings for end in (each.source, each.target)]
        result.readings += readings
    return result


def _read_nodes(result: RouterGraph, graph: Record, twins: dict[str, str]) -> None:
    for node in graph.children("nodes"):
        written = bare_id(node.flattened("properties").text("id"))
        name = twins.get(written, written)
        if _is_attachment(graph, node, written):
            result.networks.append(written)
        elif written not in result.doubles:
            state = str(node.raw("isonline", "online", "status", "nodestate", "state"))
            if not (_is_olsrd2(graph) and address_key(name) in result.owners):
                result.routers.append(ListedRouter(name, node, media.is_up(state)))
            # Properties are free-form: `gateway` can also be the address of the node's gateway.
            if truth_of(node.raw("gateway", "isgateway")) or folded(state).endswith("gateway"):
                result.gateways.add(name)
            for address in node.texts("localaddresses"):
                result.owners.setdefault(address_key(address), name)
            result.owners |= dict.fromkeys(map(address_key, (written, name)), name)


def _read_links(result: RouterGraph, graph: Record) -> list[Reading]:
    links = list(_router_links(result, graph))
    costs = [link.number("cost", "weight") for link in links]
    metric = metric_of(graph.text("metric"), graph.text("protocol"), filter(None, costs))
    is_rate = folded(graph.text("metric")).endswith("xrate")
    if any(cost is not None for cost in costs) and metric.meaning not in result.meanings:
        result.meanings.append(metric.meaning)
    tunnels, directed = media.is_wired(graph.text("protocol")), truth_of(graph.raw("directed"))
    found, cables = [], set()
    for link, cost in zip(links, costs, strict=True):
        named = link.text("source"), link.text("target")
        source, target = map(result.router_of, named)
        reading = Reading(source, target, one_way=bool(directed), flavor=link.text("flavor"))
        reading.up = media.is_up(str(link.raw("status", "state")))
        if tuple(map(bare_id, named)) != (source, target):
            reading.identity = identity_of((source, named[0]), (target, named[1]))
        reading.capacity_mbps = link.amount("capacitymbps")
        if reading.capacity_mbps is None:
            cost = link.amount("rate") if cost is None and is_rate else cost
            worth = metric.worth(cost, str(link.raw("costtext")))
            reading.quality, reading.capacity_mbps = worth.quality, worth.rate_mbps
            if worth.is_cable:  # one end may know it before the other
                cables.add(frozenset(named))
        found.append((reading, link, frozenset(named)))
    readings = []
    for reading, link, ends in found:
        stated = _stated_medium(result, graph, link)
        reading.wired = bool(tunnels) or ends in cables if stated is None else stated
        readings += _by_medium(reading, link, metric) if is_rate and stated is None else [reading]
    return readings


def _router_links(result: RouterGraph, graph: Record) -> Iterator[Record]:
    """The others lead to attached networks, and one to the default route marks a gateway."""
    for link in graph.children("links", "edges"):
        source, target = bare_id(link.text("source")), bare_id(link.text("target"))
        if _is_attachment(graph, link.flattened("properties"), target):
            prefixes = {str(link.raw("targetaddr")), target.rpartition("_")[2]}
            if prefixes & media.DEFAULT_ROUTES:
                result.gateways.add(result.router_of(source))
        elif source not in result.doubles and target not in result.doubles:
            yield link


def _is_olsrd2(graph: Record) -> bool:
    own = graph.text("routerid")
    return folded(graph.text("protocol")) in ("olsrv2", "olsrd2", "olsr2") or bare_id(own) != own


def _is_attachment(graph: Record, record: Record, name: str) -> bool:
    """Daemons list each prefix that a router announces as a node, with a link to it."""
    if record.raw("type") in ("lan", "attached") and _is_olsrd2(graph):
        return True
    try:
        return "/" in name and ipaddress.ip_network(name.rpartition("_")[2]).num_addresses > 1
    except ValueError:
        return False


def _stated_medium(result: RouterGraph, graph: Record, link: Record) -> bool | None:
    """Whether it is wired, if it says."""
    if (wired := truth_of(link.raw("wired"))) is not None:
        return wired
    kinds = [str(kind) for name in ("type", "linktype", "medium") if (kind := link.raw(name))]
    for kind in kinds:
        if (wired := media.is_wired(kind)) is not None:
            return wired
    if kinds and not _is_olsrd2(graph):  # there, `type` says whose link it is
        result.unknown_kinds.append(kinds[0])
    return None


def _by_medium(reading: Reading, link: Record, metric: Metric) -> list[Reading]:
    """A BMX7 monitor merges a pair's links, and keeps the rate of each interface in `devs`."""
    best: dict[bool, float] = {}
    for interface, written in link.child("devs").items():
        wired = media.is_wired_interface(interface)
        rate_mbps = metric.worth(number_of(written), "").rate_mbps or reading.capacity_mbps
        best[wired] = max(rate_mbps or 0.0, best.get(wired, 0.0))
    return [replace(reading, wired=w, capacity_mbps=mbps) for w, mbps in best.items()] or [reading]


def _once_each(readings: list[Reading], own: str) -> list[Reading]:
    """olsrd lists its own links by interface from its link set, and again from the topology."""
    best: dict[object, Reading] = {}
    for number, each in enumerate(readings):
        key: object = number
        if own in (each.source, each.target):
            key, each.identity = (each.source, each.target, each.wired), ""
        if key not in best or each.quality > best[key].quality:
            best[key] = each
    return list(best.values())
