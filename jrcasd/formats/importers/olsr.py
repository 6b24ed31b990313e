"""olsrd's topology, from its jsoninfo or txtinfo plug-in."""

from collections.abc import Iterator

from jrcasd.formats.importers.media import DEFAULT_ROUTES
from jrcasd.formats.importers.records import Record
from jrcasd.formats.importers.survey import Reading, Survey
from jrcasd.formats.limits import check_shape
from jrcasd.formats.text.spelling import number_of
from jrcasd.formats.text.wording import shown
from jrcasd.model.errors import refusal

_BROKEN_COST = 4096 * 1024
_MEANING = "every link is a radio link, of quality 1 / ETX"


def read_jsoninfo(document: Record) -> Survey:
    """The unit of `tcEdgeCost` differs between versions, so the two qualities are used."""
    survey = Survey(assumed=[_MEANING])
    parts = [document, *document.children("data")]  # old versions wrap each table
    owners = {
        alias.text("ipaddress"): entry.child("main").text("ipaddress") or entry.text("ipaddress")
        for part in parts
        for entry in part.children("mid")
        for alias in entry.children("aliases")
    }
    for link in (link for part in parts for link in part.children("topology")):
        ends = (link.text(name) for name in ("lasthopip", "destinationip"))
        source, target = (owners.get(end, end) for end in ends)
        heard = link.number("linkquality"), link.number("neighborlinkquality")
        quality = 1.0 if heard[0] is None or heard[1] is None else heard[0] * heard[1]
        cost = str(link.raw("tcedgecost"))
        broken = cost == "INFINITE" or (number_of(cost) or 0) >= _BROKEN_COST
        survey.add_with_ends(Reading(source, target, 0 if broken else quality))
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
        survey.add_with_ends(Reading(source, target, 1 / max(cost, 1)))
    for _, cells in _rows(text, "hna"):
        if len(cells) > 1:
            _note_route(survey, cells[0], owners.get(cells[1], cells[1]))
    return survey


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
