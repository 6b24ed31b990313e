"""olsrd's topology, from its jsoninfo or txtinfo plug-in."""

from collections.abc import Iterator

from jrcas._readers.costs import of_etx, olsrd_unit
from jrcas._readers.media import DEFAULT_ROUTES
from jrcas._readers.readings import Reading
from jrcas._readers.records import Record
from jrcas._readers.spelling import number_of
from jrcasd.formats.importers.survey import Survey
from jrcasd.formats.limits import check_shape
from jrcasd.formats.text.wording import shown
from jrcasd.model.errors import refusal

_BROKEN_COST = 4096 * 1024
_MEANING = "a link's quality is 1 / ETX; it is a radio link unless it costs 0.1, as Ethernet does"


def read_jsoninfo(document: Record) -> Survey:
    """The unit of `tcEdgeCost` differs between versions, so the two qualities come first."""
    survey = Survey(assumed=[_MEANING])
    parts = [document, *document.children("data")]  # old versions wrap each table
    owners = {
        alias.text("ipaddress"): entry.child("main").text("ipaddress") or entry.text("ipaddress")
        for part in parts
        for entry in part.children("mid")
        for alias in entry.children("aliases")
    }
    links = [link for part in parts for link in part.children("topology")]
    unit = olsrd_unit(number_of(link.raw("tcedgecost")) or 0 for link in links)
    for link in links:
        ends = (link.text(name) for name in ("lasthopip", "destinationip"))
        source, target = (owners.get(end, end) for end in ends)
        cost = number_of(str(link.raw("tcedgecost")).replace("INFINITE", "inf")) or 0
        quality, _, wired = of_etx(cost / unit)
        heard = link.number("linkquality"), link.number("neighborlinkquality")
        if cost < _BROKEN_COST and heard[0] is not None and heard[1] is not None:
            quality = heard[0] * heard[1]
        survey.add_with_ends(Reading(source, target, quality, wired=wired))
    _share_cables(survey)
    for route in (route for part in parts for route in part.children("hna")):
        prefix = f"{route.text('destination')}/{route.text('genmask')}"
        _note_route(survey, prefix, owners.get(route.text("gateway"), route.text("gateway")))
    return survey


def read_txtinfo(text: str) -> Survey:
    """batman-adv's text form has the same table, with MAC addresses."""
    survey = Survey(assumed=[_MEANING])
    check_shape(0, text.count("\n"))
    owners = {
        alias: cells[0]
        for _, cells in _rows(text, "mid")
        for cell in cells[1:]
        for alias in cell.split(";")
    }
    for line, cells in _rows(text, "topology"):
        cost = number_of(cells[4].replace("INFINITE", "inf")) if len(cells) >= 5 else None
        if cost is None:
            problem = "expected two addresses, LQ, NLQ and a cost"
            raise refusal("", f"line {line}: {problem}, found {shown(' '.join(cells))}")
        target, source = (owners.get(end, end) for end in cells[:2])
        quality, _, wired = of_etx(cost)
        survey.add_with_ends(Reading(source, target, quality, wired=wired))
    _share_cables(survey)
    for _, cells in _rows(text, "hna"):
        if len(cells) > 1:
            _note_route(survey, cells[0], owners.get(cells[1], cells[1]))
    return survey


def _share_cables(survey: Survey) -> None:
    """One end may know of a cable before the other."""
    cables = {(each.target, each.source) for each in survey.readings if each.wired}
    for reading in survey.readings:
        reading.wired |= (reading.source, reading.target) in cables


def _rows(text: str, table: str) -> Iterator[tuple[int, list[str]]]:
    """The lines under "Table: NAME" and its headings, with their numbers."""
    current, headed = "", False
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split(maxsplit=64)
        if cells and cells[0].lower() == "table:":
            current, headed = " ".join(cells[1:]).lower(), False
        elif cells and current == table and not cells[0].startswith("#"):
            if headed:
                yield number, cells
            headed = True


def _note_route(survey: Survey, prefix: str, node: str) -> None:
    if prefix in DEFAULT_ROUTES and node in survey.sites:
        survey.sites[node].gateway = True
