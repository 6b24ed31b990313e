"""NetJSON: a NetworkGraph, or a NetworkCollection of them."""

import math
import statistics
from collections.abc import Callable, Iterator

from jrcasd.formats import limits
from jrcasd.formats.importers import media
from jrcasd.formats.importers.records import Record, listed_site, location_of
from jrcasd.formats.importers.survey import Reading, Survey, identity_of
from jrcasd.formats.text.spelling import folded, number_of, truth_of
from jrcasd.formats.text.wording import shown
from jrcasd.formats.validation.faults import check_count
from jrcasd.model.errors import refusal

_BROKEN_ETX = 4096  # olsrd's cost for a link that is gone
_OLSR_SCALE = 1024  # some of its versions print costs in these parts
_BROKEN_BABEL_COST = 65535


def read_netjson(document: Record) -> Survey:
    members = list(document.children("collection")) if "collection" in document else [document]
    graphs = [graph for graph in members if "links" in graph or "edges" in graph]
    if not graphs:
        found = shown(members[0].raw("type")) if members else "nothing"
        raise refusal("type", f"expected a NetworkGraph with links, found {found}")
    survey = Survey(name=graphs[0].text("label"))
    for graph in graphs:
        _read_links(survey, graph, _read_nodes(survey, graph))
    survey.assumed.append("links are radio links unless their type says otherwise")
    return survey


def _read_nodes(survey: Survey, graph: Record) -> dict[str, str]:
    """Returns the node of each address: links may name a node by any of them."""
    owners, ids = dict[str, str](), dict[str, str]()
    for node in graph.children("nodes"):
        name = node.text("id")
        if _is_attachment(graph, node.flattened("properties")):
            survey.dropped.add("attached networks, which are no routers", shown(name))
        elif site := listed_site(survey, name, node):
            # Properties are free-form: `gateway` can also be the address of the node's gateway.
            site.gateway |= bool(truth_of(node.raw("gateway", "isgateway")))
            site.online = media.is_up(str(node.raw("isonline", "online", "status")))
            site.location = location_of(node) or site.location
            if isinstance(point := node.raw("position"), dict):
                x, y = number_of(point.get("x")), number_of(point.get("y"))
                site.position = None if x is None or y is None else (x, y)
            if type(radios := node.raw("radios")) is int:
                site.radios = max(radios, 0)
            owners |= dict.fromkeys(node.texts("localaddresses"), name)
            ids[name] = name
    return owners | ids


def _read_links(survey: Survey, graph: Record, owners: dict[str, str]) -> None:
    links = list(_router_links(survey, graph))
    costs = [link.number("cost") for link in links]
    quality_of, meaning = _metric(graph, [cost for cost in costs if cost is not None])
    if meaning not in survey.assumed:
        survey.assumed.append(meaning)
    tunnels = media.is_wired(graph.text("protocol"))
    directed = bool(truth_of(graph.raw("directed")))
    add = survey.add if owners else survey.add_with_ends
    for link, cost in zip(links, costs, strict=True):
        named = link.text("source"), link.text("target")
        source, target = (owners.get(name, name) for name in named)
        reading = Reading(
            source,
            target,
            capacity_mbps=link.amount("capacitymbps"),
            wired=_is_wired(link, bool(tunnels)),
            up=media.is_up(str(link.raw("status", "state"))),
            one_way=directed,
            flavor=link.text("flavor"),
        )
        if named != (source, target):
            reading.identity = identity_of((source, named[0]), (target, named[1]))
        if cost is not None and reading.capacity_mbps is None:
            reading.quality = quality_of(cost) if 0 <= cost < math.inf else 0
        add(reading)


def _router_links(survey: Survey, graph: Record) -> Iterator[Record]:
    """The others lead to attached networks, and one to the default route marks a gateway."""
    for count, link in enumerate(graph.children("links", "edges"), 1):
        check_count("links", count, limits.MAX_LINKS, "links")
        if not _is_attachment(graph, link.flattened("properties")):
            yield link
        elif router := survey.sites.get(link.text("source")):
            router.gateway |= link.text("targetaddr") in media.DEFAULT_ROUTES


def _is_attachment(graph: Record, record: Record) -> bool:
    """olsrd2 lists each prefix that a router announces as a node, with a link to it."""
    return record.raw("type") in ("lan", "attached") and graph.text("protocol") == "olsrv2"


def _is_wired(link: Record, otherwise: bool) -> bool:
    kinds = (media.is_wired(str(link.raw(name))) for name in ("type", "linktype", "medium"))
    said = (truth_of(link.raw("wired")), *kinds)
    return next((wired for wired in said if wired is not None), otherwise)


def _metric(graph: Record, costs: list[float]) -> tuple[Callable[[float], float], str]:
    """How a cost becomes a quality, and that rule in words."""
    metric, protocol = folded(graph.text("metric")), folded(graph.text("protocol"))
    usual = [cost for cost in costs if 0 < cost < math.inf] or [1.0]
    if protocol.startswith("bmx6"):
        return lambda cost: cost / 100, "a link's cost is its quality in percent"
    if metric in ("tq", "lq", "pdr", "quality") and max(usual) <= 1:
        return lambda cost: cost, "a link's cost is its quality"
    if metric == "tq" and min(usual) > 1 and all(cost.is_integer() for cost in usual):
        return lambda cost: cost / 255, "a link's cost is its quality, from 0 to 255"
    if protocol.startswith("babel"):
        costs = [cost for cost in usual if cost < _BROKEN_BABEL_COST] or [1.0]
        return _inverse(statistics.median(costs), _BROKEN_BABEL_COST)
    if "etx" in metric or metric == "tq":
        unit = _OLSR_SCALE if _OLSR_SCALE <= min(usual) < _BROKEN_ETX else 1
        return _inverse(unit, unit * _BROKEN_ETX)
    return _inverse(statistics.median_low(usual), math.inf)


def _inverse(unit: float, broken: float) -> tuple[Callable[[float], float], str]:
    def quality_of(cost: float) -> float:
        return 0 if cost >= broken else unit / max(cost, unit)

    return quality_of, f"a link's quality is {unit:g} / its cost, and at most 1"
