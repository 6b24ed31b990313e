"""guifi.net's CNML: nodes hold devices, devices hold radios, and links hang from interfaces."""

from jrcas._readers.readings import Reading
from jrcas._readers.records import Record, location_of
from jrcas._readers.spelling import folded
from jrcasd.formats.importers.survey import Radio, Site, Survey, listed_site
from jrcasd.formats.importers.xml_files import read_xml
from jrcasd.formats.text.wording import shown
from jrcasd.formats.wifi_bands import Band, bands_of_model, tuning_of
from jrcasd.model.errors import refusal

_RADIO_LINKS = ("apclient", "wds", "mesh", "adhoc")


def read_cnml(text: str) -> Survey:
    reader = _CnmlReader()
    read_xml(text, reader.start, reader.end)
    reader.describe_radios()
    return reader.survey


class _CnmlReader:
    def __init__(self) -> None:
        self.survey = Survey(assumed=["a node with an ADSL device is a gateway"])
        self._open: list[tuple[str, str]] = []  # each element's tag and id
        self._site: Site | None = None
        self._model_band: Band | None = None  # of the open device
        self._tuning = tuning_of(None)  # of the open radio
        self._link_radios: dict[str, Radio] = {}  # by id, where an end states its channel

    def start(self, tag: str, element: Record) -> None:
        if not self._open and tag != "cnml":
            raise refusal("", f"the XML's root is {shown(tag)}; only CNML and GraphML are read")
        self._open.append((tag, element.text("id")))
        if tag == "zone":
            self.survey.name = self.survey.name or element.text("title")
        elif tag == "node":
            self._site = listed_site(self.survey, element.text("id"), element)
            if self._site:
                self._site.online = _works(element.text("status"))
                self._site.location = location_of(element)
        elif tag == "device" and self._site:
            uplink = folded(element.text("type")) == "adsl" and _works(element.text("status"))
            self._site.gateway |= uplink
            bands = bands_of_model(element.text("name"))
            self._model_band, self._tuning = bands[0] if len(bands) == 1 else None, (None, None)
        elif tag == "radio":
            self._tuning = tuning_of(element.number("channel"))
        elif tag == "link" and self._site:
            self._add_link(self._site, element)

    def end(self, *_: str) -> None:
        if self._open.pop()[0] == "node":
            self._site = None

    def _add_link(self, site: Site, link: Record) -> None:
        reading = Reading(
            site.id,
            link.text("linkednodeid"),
            wired=folded(link.text("linktype")) not in _RADIO_LINKS,
            up=_works(link.text("linkstatus")),
            identity=link.text("id"),
        )
        self.survey.add(reading)
        if reading.up and not reading.wired:
            within = dict(self._open)
            site.interfaces.add(interface := f"{within.get('device')}/{within.get('radio')}")
            band, channel = self._tuning
            site.described[interface] = radio = Radio(band or self._model_band, channel=channel)
            self.survey.channels |= {channel} if channel else set()
            if reading.identity:
                site.interface_of[reading.identity] = interface
                self._link_radios |= {reading.identity: radio} if band else {}

    def describe_radios(self) -> None:
        """A client has its access point's channel: its own `protocol` is the form's default."""
        for site in self.survey.sites.values():
            for identity, interface in site.interface_of.items():
                if radio := self._link_radios.get(identity):
                    site.described[interface] = radio
            if not site.has_bands:
                site.described.clear()


def _works(status: str) -> bool:
    return folded(status) in ("working", "")
