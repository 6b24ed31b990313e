"""guifi.net's CNML: nodes hold devices, devices hold radios, and links hang from interfaces."""

from xml.parsers import expat

from jrcasd.formats.importers.records import Record, listed_site, location_of
from jrcasd.formats.importers.survey import Reading, Site, Survey
from jrcasd.formats.limits import check_shape
from jrcasd.formats.text.spelling import folded
from jrcasd.formats.text.wording import shown
from jrcasd.model.errors import refusal

_RADIO_LINKS = ("apclient", "wds", "mesh", "adhoc")


def read_cnml(text: str) -> Survey:
    return _CnmlReader().read(text)


class _CnmlReader:
    def __init__(self) -> None:
        self._survey = Survey(assumed=["a node with an ADSL device is a gateway"])
        self._parser = expat.ParserCreate()
        self._open: list[tuple[str, str]] = []  # each element's tag and id
        self._elements = 0
        self._site: Site | None = None

    def read(self, text: str) -> Survey:
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.EntityDeclHandler = self._refuse_entity
        self._parser.AttlistDeclHandler = self._refuse_entity
        content = text.lstrip()
        try:
            self._parser.Parse(content, True)
        except expat.ExpatError as error:
            line = error.lineno + text.count("\n", 0, len(text) - len(content))
            raise refusal("", f"line {line}: broken XML: {expat.ErrorString(error.code)}") from None
        return self._survey

    def _refuse_entity(self, *_: object) -> None:
        """They can make a small file expand without bound, or pull in other files."""
        line = self._parser.CurrentLineNumber
        raise refusal("", f"line {line}: XML entities and attribute defaults are not accepted")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2].lower()
        if not self._open and tag != "cnml":
            raise refusal("", f"the XML's root is {shown(name)}; only CNML is read")
        element = Record(attributes, f"line {self._parser.CurrentLineNumber}")
        self._open.append((tag, element.text("id")))
        self._elements += 1
        check_shape(len(self._open), self._elements)
        if tag == "zone":
            self._survey.name = self._survey.name or element.text("title")
        elif tag == "node":
            self._site = listed_site(self._survey, element.text("id"), element)
            if self._site:
                self._site.online = _works(element.text("status"))
                self._site.location = location_of(element)
        elif tag == "device" and self._site:
            uplink = folded(element.text("type")) == "adsl" and _works(element.text("status"))
            self._site.gateway |= uplink
        elif tag == "link" and self._site:
            self._add_link(self._site, element)

    def _end(self, _: str) -> None:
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
        self._survey.add(reading)
        if reading.up and not reading.wired:
            within = dict(self._open)
            site.interfaces.add(f"{within.get('device')}/{within.get('radio')}")


def _works(status: str) -> bool:
    return folded(status) in ("working", "")
