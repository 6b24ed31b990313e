"""Names that a file writes in more than one way."""

import unicodedata
from collections import defaultdict

from jrcas._readers.spelling import address_key, shown
from jrcasd.formats.importers.survey import Survey


def merge_addresses(survey: Survey) -> None:
    """One address is one node, however it is written. A file of one spelling keeps that."""
    spellings = defaultdict(list)
    for name in survey.sites:
        spellings[address_key(name)].append(name)
    for key, names in spellings.items():
        survey.aliases[key] = key if names[1:] else names[0]
        if names[1:]:
            survey.mended.add("addresses written in several ways, merged", shown(key))
            first, *others = map(survey.sites.pop, names)
            first.id, survey.sites[key] = key, first
            for other in others:
                first.gateway |= other.gateway
                first.interfaces |= other.interfaces
                first.described = first.described or other.described
                first.tied = max(first.tied, other.tied)
                first.location = first.location or other.location
    name_of = survey.name_of
    for reading in survey.readings:
        reading.source, reading.target = name_of(reading.source), name_of(reading.target)
    survey.losses_db, survey.signals_dbm = (
        {(name_of(u), name_of(v)): value for (u, v), value in measured.items()}
        for measured in (survey.losses_db, survey.signals_dbm)
    )


def note_likenesses(survey: Survey) -> None:
    """Other names are their owner's text: two may be one node, or not."""
    firsts: dict[str, str] = {}
    for name in survey.sites:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (first := firsts.setdefault(plain, name)) != name:
            what = "names that look alike, kept as two nodes"
            survey.mended.add(what, f"{shown(first)} and {shown(name)}")
