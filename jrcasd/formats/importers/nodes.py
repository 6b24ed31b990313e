"""From a survey's sites to a scenario's nodes: which stay, where they are, which are gateways."""

import math
import statistics

import networkx as nx

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.importers.assumptions import Assumptions, Islands
from jrcasd.formats.importers.radios import describe_radios, radio_count
from jrcasd.formats.importers.survey import Site, Survey
from jrcasd.formats.text.wording import shown, suggestion
from jrcasd.model.errors import refusal
from jrcasd.model.network import GATEWAY_ID

_LONGEST_RADIO_LINK_KM = 150
_KM_PER_DEGREE = 111.2
_MOST_CANDIDATES = 20  # each costs a search of its island


def nodes_of(survey: Survey, assumed: Assumptions, links: list[pb.Link]) -> list[pb.Node]:
    graph = nx.DiGraph()
    for link in links:
        if link.capacity_mbps:
            graph.add_edge(link.source, link.target)
            if link.two_way:
                graph.add_edge(link.target, link.source)
    sites = {
        name: site for name, site in survey.sites.items() if _stays(survey, assumed, site, graph)
    }
    _take_named_gateways(survey, assumed, sites)
    _settle_islands(survey, assumed, sites, graph)
    _drop_impossible_places(survey, sites)
    _drop_stray_locations(survey, sites, links)
    return [_node(site, assumed) for site in sites.values()]


def _stays(survey: Survey, assumed: Assumptions, site: Site, graph: nx.DiGraph) -> bool:
    if not site.online and not assumed.keep_offline:
        survey.dropped.add("offline nodes (--keep-offline)", shown(site.id))
    elif site.id in graph or site.id in survey.named or assumed.keep_unlinked:
        return True
    else:
        survey.dropped.add("nodes without a working link (--keep-unlinked)", shown(site.id))
    return False


def _take_named_gateways(survey: Survey, assumed: Assumptions, sites: dict[str, Site]) -> None:
    names = list(map(survey.name_of, assumed.gateway))
    for name in names:
        if name not in survey.sites:
            raise refusal("--gateway", f"unknown node {shown(name)}{suggestion(name, sites)}")
        if name not in sites:
            raise refusal("--gateway", f"node {shown(name)} is offline or has no working link")
    for site in sites.values() if assumed.gateway else ():
        site.gateway = site.id in names


def _settle_islands(
    survey: Survey, assumed: Assumptions, sites: dict[str, Site], graph: nx.DiGraph
) -> None:
    islands = sorted(nx.weakly_connected_components(graph), key=len, reverse=True)
    bare = [island for island in islands if not any(sites[name].gateway for name in island)]
    none_at_all = len(bare) == len(islands)
    # An operator who names gateways or demands has said where traffic goes.
    told = assumed.gateway or (survey.demands is not None and not none_at_all)
    choice = assumed.islands or (Islands.KEEP if told else Islands.GATEWAY)
    if survey.demands is not None and not _uses_gateways(survey.demands) and not assumed.islands:
        return
    for island in bare:
        if choice is Islands.GATEWAY or (none_at_all and island is bare[0]):
            best = _best_gateway(graph, island, assumed)
            sites[best].gateway = True
            what = "parts without a gateway, given their best-connected node (--gateway, --islands)"
            survey.mended.add(what, shown(best))
        elif choice is Islands.DROP:
            for name in sorted(island):
                survey.dropped.add(
                    "nodes that reach no gateway (--islands)", shown(sites.pop(name).id)
                )


def _uses_gateways(demands: list[pb.Demand]) -> bool:
    return any(GATEWAY_ID in (demand.source, demand.target) for demand in demands)


def _best_gateway(graph: nx.DiGraph, island: set[str], assumed: Assumptions) -> str:
    """Of the nodes that can serve the most over one-way links, the best connected."""
    flow = nx.DiGraph((graph if assumed.download else graph.reverse(copy=False)).out_edges(island))

    def connections(name: str) -> tuple[int, int]:
        return len(flow.succ[name].keys() & flow.pred[name].keys()), len(flow.succ[name])

    parts = nx.condensation(flow)
    roots = (parts.nodes[part]["members"] for part, feeders in parts.in_degree if not feeders)
    bests = sorted(max(sorted(members), key=connections) for members in roots)
    bests = sorted(bests, key=connections, reverse=True)[:_MOST_CANDIDATES]
    return str(max(bests, key=lambda name: len(nx.descendants(flow, name))))


def _drop_impossible_places(survey: Survey, sites: dict[str, Site]) -> None:
    """(0, 0) is what forms and firmware hold until someone fills them in."""
    for site in sites.values():
        north, east = site.location or (1, 1)
        if not (abs(north) <= 90 and abs(east) <= 180 and (north or east)):
            _drop_place(survey, site)
        if not all(abs(metres) <= limits.MAX_METRES for metres in site.position or ()):
            _drop_place(survey, site)
    if any(site.location for site in sites.values()):
        for site in sites.values():
            if site.position and not site.location:
                _drop_place(survey, site)
            site.position = None


def _drop_stray_locations(survey: Survey, sites: dict[str, Site], links: list[pb.Link]) -> None:
    """Of a radio link that is too long to be true, the end further from the mesh is misplaced."""
    known = {name: site.location for name, site in sites.items() if site.location}
    if not known:
        return
    north, east = map(statistics.median, zip(*known.values(), strict=True))
    middle = north, east
    for link in links:
        if link.wired or link.source not in known or link.target not in known:
            continue
        if _km_apart(known[link.source], known[link.target]) > _LONGEST_RADIO_LINK_KM:
            stray = max(link.source, link.target, key=lambda end: _km_apart(known[end], middle))
            _drop_place(survey, sites[stray])
            del known[stray]


def _km_apart(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Roughly."""
    east = math.remainder(one[1] - other[1], 360) * math.cos(math.radians((one[0] + other[0]) / 2))
    return math.hypot(one[0] - other[0], east) * _KM_PER_DEGREE


def _drop_place(survey: Survey, site: Site) -> None:
    site.location = site.position = None
    survey.dropped.add("bad positions", shown(site.id))


def _node(site: Site, assumed: Assumptions) -> pb.Node:
    radios = radio_count(site, assumed)
    node = pb.Node(id=site.id, radios=radios, gateway=site.gateway, max_cells=assumed.max_cells)
    if site.location:
        node.location.latitude, node.location.longitude = site.location
    elif site.position:
        node.position.x, node.position.y = site.position
    if site.details:
        node.MergeFrom(site.details)
    describe_radios(node, site, assumed)
    return node
