"""BMX6's topology as b6m collects it: each node with its links, and their rates in percent."""

from jrcas._readers.readings import Reading
from jrcas._readers.records import Record, location_of
from jrcasd.formats.importers.survey import Survey


def read_bmx6(document: Record) -> Survey:
    survey = Survey(assumed=["every link is a radio link, of the quality that its txRate gives"])
    for node in document.children("lines"):
        if name := node.text("name"):
            survey.site(name).location = location_of(node)
        for link in node.children("links"):
            rates = link.number("txrate"), link.number("rxrate")
            forth, back = (1 if rate is None else rate / 100 for rate in rates)
            survey.add_with_ends(Reading(name, link.text("name"), forth, back))
    return survey
