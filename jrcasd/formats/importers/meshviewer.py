"""Freifunk's maps: meshviewer.json, and the older pair of graph.json and nodes.json."""

from jrcas._readers.costs import full_quality
from jrcas._readers.readings import Reading, identity_of
from jrcas._readers.records import Record, location_of
from jrcas._readers.spelling import folded
from jrcasd.formats import limits
from jrcasd.formats.importers.survey import Radio, Site, Survey, listed_site
from jrcasd.formats.text.wording import link_label
from jrcasd.formats.wifi_bands import bands_of_model

_RADIO_TYPES = ("wifi", "wireless", "wlan", "radio")
_MBPS_AT_1 = 255  # the collector divides a throughput in Mb/s as it does a TQ


def read_meshviewer(document: Record) -> Survey:
    survey = Survey()
    for node in document.children("nodes"):
        if site := listed_site(survey, node.text("nodeid", "id"), node):
            site.online = node.truth("isonline", default=True)
            site.gateway |= node.truth("isgateway")
            site.location = location_of(node) or site.location
            _describe(site, node.text("model"))
    scale = _scale(document)
    if scale > 1:
        survey.assumed.append(f"link qualities run from 0 to {scale}")
    for link in document.children("links"):
        forth, back = (quality / scale for quality in _qualities(link))
        ends = [
            (link.text(end), link.text(f"{end}addr", f"{end}mac")) for end in ("source", "target")
        ]
        wired = _is_wired(link) or _has_no_band(survey, ends[0][0], ends[1][0])
        if wired and bool(forth) != bool(back):  # the 0 of an end that sent no report
            forth = back = forth or back
            label = link_label(ends[0][0], ends[1][0])
            survey.mended.add("cables and tunnels that one end reports, used both ways", label)
        reading = Reading(ends[0][0], ends[1][0], forth, back, wired=wired)
        reading.identity = identity_of(*ends)
        if scale == 1 and 2 <= (top := max(forth, back)) < limits.MAX_RATE_MBPS / _MBPS_AT_1:
            reading.capacity_mbps = float(f"{top * _MBPS_AT_1:.4g}")
            reading.quality, reading.back_quality = forth / top, back / top
            label = link_label(reading.source, reading.target)
            survey.mended.add("qualities far above 1, read as B.A.T.M.A.N. V throughput", label)
        survey.add(reading)
        for name, interface in ends:
            if interface and not wired and name in survey.sites:
                survey.sites[name].interfaces.add(interface)
    survey.assumed.append("links of a type other than wifi are cables or tunnels")
    _say_bands(survey)
    return survey


def read_graph(document: Record, nodes: Record | None) -> Survey:
    """Here links name their ends by index, and `tq` is the inverse of the quality."""
    survey, graph = Survey(), document.child("batadv")
    names = [node.text("nodeid", "id") for node in graph.children("nodes")]
    by_index = {str(index): name for index, name in enumerate(names)}
    for name in filter(None, names):
        survey.site(name)
    for link in graph.children("links"):
        cost = link.number("tq")
        quality = 1 if cost is None else 1 / cost if cost > 0 else 0
        source, target = (by_index.get(link.text(end), "") for end in ("source", "target"))
        survey.add(Reading(source, target, quality, wired=_is_wired(link)))
    for node in nodes.children("nodes") if nodes else ():
        info, flags = node.child("nodeinfo"), node.child("flags")
        if name := info.text("nodeid"):
            site = survey.site(name)
            site.online, site.gateway = flags.truth("online", default=True), flags.truth("gateway")
            site.location = location_of(info)
            _describe(site, info.child("hardware").text("model"))
    for reading in survey.readings:
        reading.wired = reading.wired or _has_no_band(survey, reading.source, reading.target)
    _say_bands(survey)
    return survey


def _describe(site: Site, model: str) -> None:
    site.described = {band: Radio(band) for band in bands_of_model(model)} or site.described


def _has_no_band(survey: Survey, *names: str) -> bool:
    """Under OLSR, maps call the cable between two devices on one roof a Wi-Fi link."""
    one, other = (survey.sites.get(name, Site(name)).described.keys() for name in names)
    if are_apart := bool(one and other and one.isdisjoint(other)):
        what = "Wi-Fi links between devices with no band in common, taken as cables"
        survey.mended.add(what, link_label(*names))
    return are_apart


def _say_bands(survey: Survey) -> None:
    if known := sum(site.has_bands for site in survey.sites.values()):
        survey.assumed.append(
            f"the model tells the bands of {known:,} of {len(survey.sites):,} devices, with a "
            "radio for each; the others may use any channel (--nodes)"
        )


def _scale(document: Record) -> int:
    """Radio links decide where they can: it is mostly cables that carry a throughput."""
    qualities: dict[bool, list[float]] = {False: [], True: []}
    for link in document.children("links"):
        qualities[_is_wired(link)] += filter(None, _qualities(link))
    every = qualities[False] + qualities[True]
    if any(each <= 1 for each in every) and any(each % 1 for each in every):
        return 1  # the other scales have whole numbers
    scale = full_quality(qualities[False] or qualities[True])
    return 255 if scale == 100 and 255 in qualities[True] else scale


def _qualities(link: Record) -> tuple[float, float]:
    forth, back = link.number("sourcetq"), link.number("targettq")
    known = [quality for quality in (forth, back) if quality is not None] or [1.0]
    return known[0], known[-1]


def _is_wired(link: Record) -> bool:
    kind = folded(link.text("type"))
    return link.truth("vpn") or bool(kind and not kind.startswith(_RADIO_TYPES))
