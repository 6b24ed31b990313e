"""A survey from a NetJSON graph, as the agent too reads it."""

from jrcas._readers.netjson import read_netjson
from jrcas._readers.records import Record, location_of
from jrcas._readers.spelling import number_of, shown
from jrcasd.formats import limits
from jrcasd.formats.importers.survey import Survey, listed_site
from jrcasd.formats.validation.faults import check_count


def survey_netjson(document: Record) -> Survey:
    for member in document, *document.children("collection"):
        _check_size(member)
    graph = read_netjson(document)
    survey = Survey(name=graph.label, aliases=graph.owners, assumed=graph.meanings)
    survey.assumed.append("links are radio links unless their type, interface or cost says not")
    for router in graph.routers:
        if site := listed_site(survey, router.id, node := router.record):
            site.online, site.location = router.online, location_of(node) or site.location
            if isinstance(point := node.raw("position"), dict):
                x, y = number_of(point.get("x")), number_of(point.get("y"))
                site.position = None if x is None or y is None else (x, y)
            if type(radios := node.raw("radios")) is int:
                site.radios = max(radios, 0)
    for name in filter(None, graph.unlisted):
        survey.site(name)
    for name in graph.gateways & survey.sites.keys():
        survey.sites[name].gateway = True
    for reading in graph.readings:
        survey.add(reading)
    for name in graph.networks:
        survey.dropped.add("attached networks, which are no routers", shown(name))
    for name in sorted(graph.doubles):
        survey.dropped.add("distant routers that the other IP version lists too", shown(name))
    for kind in graph.unknown_kinds:
        survey.mended.add("links of an unknown type, taken as radio links", shown(kind))
    return survey


def _check_size(graph: Record) -> None:
    """Before the reader has made an object of each."""
    if isinstance(links := graph.raw("links", "edges"), list | dict):
        check_count("links", len(links), limits.MAX_LINKS, "links")
    if isinstance(nodes := graph.raw("nodes"), list | dict):
        check_count("nodes", len(nodes), limits.MAX_LISTED_NODES, "listed nodes")
