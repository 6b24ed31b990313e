"""The plan as CSV tables: cells, links, demands and paths."""

import csv
import io
from collections.abc import Iterable, Iterator

from jrcasd.formats.exporters.base import Export, Planned, rounded
from jrcasd.formats.text.spreadsheets import guarded

_HEADINGS = {
    "cells.csv": "slot,channel,source,source_radio,target,target_radio,flavor",
    "links.csv": (
        "source,target,flavor,wired,capacity_mbps,granted_mbps,load_mbps,cells,channels,two_way"
    ),
    "demands.csv": "id,source,target,rate_mbps,granted_mbps,worst_delay_ms,unserved_reason",
    "paths.csv": "demand,path,hop,source,target,rate_mbps",
}
_Rows = Iterator[Iterable[object]]


def export_csv(planned: Planned) -> Export:
    links = ([*figures.values(), False] for figures in planned.link_figures)
    tables = _cells(planned), links, _demands(planned), _paths(planned)
    named = zip(_HEADINGS.items(), tables, strict=True)
    return Export({name: _text(headings, rows) for (name, headings), rows in named})


def _cells(planned: Planned) -> _Rows:
    network = planned.network
    for cell in planned.cells:
        source, target, flavor = network.link_keys[cell.link]
        channel = network.channel_ids[cell.channel]
        yield cell.slot, channel, source, cell.source_radio, target, cell.target_radio, flavor


def _demands(planned: Planned) -> _Rows:
    for demand, route in zip(planned.scenario.demands, planned.plan.routes, strict=True):
        figures = map(rounded, (demand.rate_mbps, route.rate_mbps, route.worst_delay_ms))
        yield demand.id, demand.source, demand.target, *figures, route.unserved_reason


def _paths(planned: Planned) -> _Rows:
    """A row for each hop, since no separator within a cell is safe from ids."""
    ids = planned.network.nodes.ids
    for demand, route in zip(planned.network.demands.ids, planned.plan.routes, strict=True):
        for number, path in enumerate(route.paths, 1):
            for hop in range(1, len(path.nodes)):
                ends = ids[path.nodes[hop - 1]], ids[path.nodes[hop]]
                yield demand, number, hop, *ends, rounded(path.rate_mbps)


def _text(headings: str, rows: _Rows) -> str:
    file = io.StringIO()
    file.write(headings + "\r\n")
    csv.writer(file).writerows(map(_cell, row) for row in rows)
    text = file.getvalue()
    return text if text.isascii() else "\ufeff" + text  # Excel takes UTF-8 only with the mark


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return " ".join(map(str, value))
    return guarded(value) if isinstance(value, str) else value
