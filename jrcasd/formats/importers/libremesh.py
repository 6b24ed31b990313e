"""LibreMesh's shared state `wifi_links_info`: for each node, the stations that it hears."""

from collections.abc import Iterator

from jrcas._readers import media
from jrcas._readers.readings import Reading, identity_of
from jrcas._readers.records import Record, location_of
from jrcas._readers.spelling import address_key, tidied
from jrcasd.formats.importers.survey import Radio, Site, Survey
from jrcasd.formats.wifi_bands import tuning_of


def is_shared_state(document: Record) -> bool:
    return any("srcmac" in link for _, entry in _entries(document) for link in _links(entry))


def read_libremesh(document: Record) -> Survey:
    survey = Survey(assumed=["a link carries the bitrate that its sender shows, in kbit/s"])
    entries = list(_entries(document))
    for name, entry in entries:
        survey.site(name).location = location_of(entry.child("srcloc"))
        survey.aliases |= {address_key(link.text("srcmac")): name for link in _links(entry)}
    survey.aliases.pop("", None)
    for name, entry in entries:
        for link in _links(entry):
            own, other = link.text("srcmac"), link.text("dstmac")
            reading = Reading(name, survey.name_of(other))
            reading.identity = identity_of((name, own), (reading.target, other))
            reading.wired = media.is_wired_interface(link.text("iface"))
            if kbps := link.amount("txrate") or link.amount("rxrate"):
                reading.capacity_mbps = kbps / 1000
            survey.add(reading)
            if own and not reading.wired:
                survey.sites[name].interfaces.add(address_key(own))
                survey.sites[name].interface_of[reading.identity] = address_key(own)
            _take_tuning(survey, survey.sites[name], link)
    return survey


def _take_tuning(survey: Survey, site: Site, link: Record) -> None:
    band, channel = tuning_of(link.number("freq") or link.number("channel"))
    survey.channels |= {channel} if channel else set()
    if band and (interface := address_key(link.text("srcmac"))) in site.interfaces:
        name = link.text("iface")
        is_taken = any(radio.name == name for radio in site.described.values())
        site.described.setdefault(interface, Radio(band, "" if is_taken else name, channel=channel))


def _entries(document: Record) -> Iterator[tuple[str, Record]]:
    """ubus wraps the whole state in `data`, and the state's own dump each entry."""
    if isinstance(document.raw("data"), dict) and not document.child("data").raw("data", "links"):
        document = document.child("data")
    for name, entry in document.items():
        if isinstance(entry, dict):
            entry = Record(entry).raw("data", "mdata") or entry
        if isinstance(entry, list | dict) and (name := tidied(name)):
            is_whole = isinstance(entry, dict) and "links" in entry
            yield name, Record(entry if is_whole else {"links": entry}, name)


def _links(entry: Record) -> Iterator[Record]:
    listed = entry.raw("links")
    members = listed.values() if isinstance(listed, dict) else listed
    for link in members if isinstance(listed, dict | list) else ():
        if isinstance(link, dict) and "dstmac" in (record := Record(link, entry.path)):
            yield record
