"""Terragraph topologies: sectors on sites, joined by beams and by cables."""

import math
from collections import defaultdict

import networkx as nx

from jrcas._readers.readings import Reading, identity_of
from jrcas._readers.records import Record, location_of
from jrcas._readers.spelling import folded
from jrcasd.formats.importers.assumptions import SECTORS
from jrcasd.formats.importers.survey import Survey, listed_site
from jrcasd.formats.text.wording import link_label


def read_terragraph(document: Record) -> Survey:
    """`is_alive` and `status` are the controller's state at run time, and are not read."""
    survey = Survey(name=document.text("name"), usual=SECTORS)
    places = {site.text("name"): location_of(site) for site in document.children("sites")}
    places = {folded(name): place for name, place in places.items()} | places
    sectors = defaultdict(list)
    for node in document.children("nodes"):
        if site := listed_site(survey, node.text("name"), node):
            site.gateway |= node.truth("popnode")
            at = node.text("sitename")
            site.location = places.get(at, places.get(folded(at), (math.nan, math.nan)))
            site.interfaces |= set(node.texts("wlanmacaddrs"))
            sectors[at].append(site.id)
    for link in document.children("links"):
        ends = [(link.text(f"{end}nodename"), link.text(f"{end}nodemac").lower()) for end in "az"]
        wired = folded(link.text("linktype")) in ("2", "ethernet")
        survey.add(Reading(ends[0][0], ends[1][0], wired=wired, identity=identity_of(*ends)))
    sectors.pop("", None)
    _wire_sites(survey, list(sectors.values()))
    return survey


def _wire_sites(survey: Survey, sites: list[list[str]]) -> None:
    """The sectors of a site are cabled together, whether or not the file lists the cables."""
    cabled = nx.utils.UnionFind()
    for reading in survey.readings:
        if reading.wired:
            cabled.union(reading.source, reading.target)
    for first, *others in sites:
        for other in others:
            if cabled[first] != cabled[other]:
                cabled.union(first, other)
                survey.add(Reading(first, other, wired=True))
                survey.mended.add("cables added within a site", link_label(first, other))
