"""batman-adv's topology from batadv-vis: `-f jsondoc`, or `-f json` with a record to a line."""

from collections.abc import Iterable

from jrcas._readers.readings import Reading, identity_of
from jrcas._readers.records import Record
from jrcasd.formats.importers.survey import Survey


def read_vis(document: Record) -> Survey:
    nodes = list(document.children("vis"))
    owners = {mac: node.text("primary") for node in nodes for mac in node.texts("secondary")}
    links = ((node.text("primary"), link) for node in nodes for link in node.children("neighbors"))
    return _survey([node.text("primary") for node in nodes], owners, links)


def read_vis_lines(document: Record) -> Survey:
    lines = list(document.children("lines"))
    owners = {line.text("secondary"): line.text("of") for line in lines if "secondary" in line}
    links = ((line.text("router"), line) for line in lines if "neighbor" in line)
    return _survey([line.text("primary") for line in lines], owners, links)


def _survey(
    primaries: list[str], owners: dict[str, str], links: Iterable[tuple[str, Record]]
) -> Survey:
    survey = Survey(assumed=["every link is a radio link, of quality 1 / metric"])
    for name in filter(None, primaries):
        survey.site(name)
    for node, link in links:
        router, neighbour = link.text("router"), link.text("neighbor")
        source, target = owners.get(node, node), owners.get(neighbour, neighbour)
        metric = link.number("metric", "label")
        quality = 1 if metric is None else 1 / metric if metric > 0 else 0
        identity = identity_of((source, router), (target, neighbour))
        survey.add_with_ends(Reading(source, target, quality, identity=identity))
        if router and source:
            survey.sites[source].interfaces.add(router)
    return survey
