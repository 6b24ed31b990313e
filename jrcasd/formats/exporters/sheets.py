"""The plan as CSV tables: cells, links, demands, paths, radios, channels and the frame."""

import csv
import io
from collections.abc import Iterable

from jrcasd.formats.exporters.base import Export, Planned, rounded
from jrcasd.formats.text.spreadsheets import guarded

_HEADINGS = {
    "cells.csv": "slot,channel,source,source_radio,target,target_radio,flavor",
    "links.csv": (
        "source,target,flavor,wired,capacity_mbps,granted_mbps,load_mbps,cells,channels,two_way,"
        "allowed_channels,source_radio,target_radio"
    ),
    "demands.csv": (
        "id,source,target,rate_mbps,granted_mbps,worst_delay_ms,unserved_reason,"
        "guaranteed_mbps,priority,max_delay_ms,single_path,guarantee_missed"
    ),
    "paths.csv": "demand,path,hop,source,target,rate_mbps",
    "radios.csv": "node,radio,name,allowed_channels,static_channel,retune_microseconds,channel",
    "channels.csv": "channel,center_mhz,width_mhz",
    "frame.csv": (
        "slots,slot_microseconds,reserved_slots,guard_microseconds,"
        "acknowledged,margin_db,ack_min_sinr_db"
    ),
}
_Rows = Iterable[Iterable[object]]


def export_csv(planned: Planned) -> Export:
    tables: list[_Rows] = [
        _cells(planned),
        _links(planned),
        map(dict.values, planned.demand_figures),
        _paths(planned),
        _radios(planned),
        map(dict.values, planned.channel_figures),
        [planned.air_figures.values()],
    ]
    named = zip(_HEADINGS.items(), tables, strict=True)
    return Export({name: csv_text(headings, rows) for (name, headings), rows in named})


def _cells(planned: Planned) -> _Rows:
    network = planned.network
    for cell in planned.cells:
        source, target, flavor = network.link_keys[cell.link]
        channel = network.channel_ids[cell.channel]
        slot = "" if network.is_contended else cell.slot
        yield slot, channel, source, cell.source_radio, target, cell.target_radio, flavor


def _links(planned: Planned) -> _Rows:
    for link, figures in enumerate(planned.link_figures):
        yield *figures.values(), False, *planned.link_limits(link).values()


def _radios(planned: Planned) -> _Rows:
    for node, radios in zip(planned.network.nodes.ids, planned.radio_figures, strict=True):
        yield from ((node, *figures.values()) for figures in radios)


def _paths(planned: Planned) -> _Rows:
    """A row for each hop, since no separator within a cell is safe from ids."""
    ids = planned.network.nodes.ids
    for demand, route in zip(planned.network.demands.ids, planned.plan.routes, strict=True):
        for number, path in enumerate(route.paths, 1):
            for hop in range(1, len(path.nodes)):
                ends = ids[path.nodes[hop - 1]], ids[path.nodes[hop]]
                yield demand, number, hop, *ends, rounded(path.rate_mbps)


def csv_text(headings: str, rows: _Rows) -> str:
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
