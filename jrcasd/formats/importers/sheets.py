"""An operator's own tables: one of links, and optionally one of nodes and one of demands."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from jrcas._readers import media
from jrcas._readers.costs import full_quality, of_etx
from jrcas._readers.readings import Reading
from jrcas._readers.spelling import folded, number_of
from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits, wifi_bands
from jrcasd.formats.importers.assumptions import DecimalMark
from jrcasd.formats.importers.survey import Radio, Site, Survey
from jrcasd.formats.importers.tables import FOOTERS, Column, CsvTable, Row, find_table
from jrcasd.formats.text.wording import shown
from jrcasd.formats.validation.faults import check_count
from jrcasd.model.errors import refusal
from jrcasd.model.network import GATEWAY_ID

_RATE = {
    prefix + spelling: factor
    for prefix, factor in {"": 1e-6, "k": 1e-3, "m": 1, "g": 1e3}.items()
    for spelling in ("bps", "bs", "bits", "bit", "bitps")
}
_DECIBELS, _METRES, _DEGREES = {"db": 1, "dbm": 1}, {"m": 1, "km": 1000}, {"degrees": 1, "deg": 1}
_MILLISECONDS = {"ms": 1, "milliseconds": 1, "s": 1e3}
_MICROSECONDS = {"us": 1, "microseconds": 1, "ms": 1e3}


def _end_column(headings: str, sites: str) -> Column:
    """Terragraph's planner heads a site in three ways."""
    spelled = (site + suffix for site in sites.split() for suffix in ("", "name", "id"))
    return Column(" ".join((headings, *spelled)))


_SOURCE = _end_column(
    "source from src sourceid sourcenode fromnode nodea node1 aend srcmac sourcemac",
    "sitea txsite fromsite site1",
)
_TARGET = _end_column(
    "target to dst dest destination targetid targetnode tonode nodeb node2 bend zend dstmac "
    "targetmac",
    "siteb rxsite tosite site2",
)
_ARROW = "-->"
_LINKS = {
    "source": _SOURCE,
    "target": _TARGET,
    "pair": Column("sitepair sites"),
    "capacity": Column("capacity rate datarate bitrate bandwidth speed throughput mbps", _RATE),
    "quality": Column("quality linkquality lq tq pdr", {"%": 0.01}, is_small=True),
    "etx": Column("etx", {}),
    "two_way": Column("twoway bidirectional symmetric"),
    "one_way": Column("oneway directed"),
    "wired": Column("wired"),
    "kind": Column("type linktype medium kind"),
    "state": Column("status state up active statustype"),
    "flavor": Column("flavor flavour"),
    "loss": Column("loss pathloss", {"db": 1}),
    "signal": Column("rssi signal", _DECIBELS),
    "tx_power_dbm": Column("txpower", _DECIBELS),
    "min_sinr_db": Column("minsinr", _DECIBELS),
    "beamwidth_degrees": Column("beamwidth", _DEGREES),
    "channels": Column("allowedchannels channels channel"),
    "source_radio": Column("sourceradio fromradio srcradio radioa", {}),
    "target_radio": Column("targetradio toradio dstradio radiob", {}),
}
_NODES = {
    "id": Column("id nodeid node name nodename hostname site sitename siteid mac"),
    "radios": Column("radios radiocount", {}),
    "gateway": Column("gateway isgateway gw"),
    "x": Column("x", _METRES),
    "y": Column("y", _METRES),
    "latitude": Column("latitude lat", {**_DEGREES, "n": 1, "s": -1}, is_small=True),
    "longitude": Column("longitude lon lng long", {**_DEGREES, "e": 1, "w": -1}, is_small=True),
    "state": Column("status state online"),
    "download": Column("download demand", _RATE),
    "max_cells": Column("maxcells", {}),
    "channels": Column("allowedchannels channels"),
    "bands": Column("bands band radiobands bandsghz bandghz"),
    "today": Column("currentchannels currentchannel channelstoday channeltoday today channel"),
    "radio_names": Column("radionames"),
    "static": Column("staticchannel staticchannels static"),
    "retune": Column("retune retunetime", _MICROSECONDS),
    "addresses": Column("addresses"),
    "prefixes": Column("prefixes"),
}
_DEMANDS = {
    "id": Column("id demandid name"),
    "source": _SOURCE,
    "target": _TARGET,
    "rate": Column("rate demand asked traffic bandwidth mbps", _RATE),
    "weight": Column("weight", {}),
    "guaranteed": Column("guaranteed guarantee guaranteedrate cir", _RATE),
    "priority": Column("priority", {}),
    "max_delay": Column("maxdelay delaylimit maxlatency", _MILLISECONDS),
    "single_path": Column("singlepath"),
}


def find_links(text: str, decimal: DecimalMark | None) -> CsvTable | None:
    table = find_table(text, _LINKS, ("source", "target"), decimal)
    return table or (find_table(text, _LINKS, ("pair",), decimal) if _ARROW in text else None)


def read_links(table: CsvTable) -> Survey:
    survey, decibels, best = Survey(), limits.MAX_DECIBELS, _best_quality(table)
    if best > 1:
        survey.assumed.append(f"link qualities run from 0 to {best}")
    if "cells" in table.headings and "allowed_channels" not in table.headings:
        table.found.pop("channels", None)  # an export's: those that a plan happened to use
    for row in _rows(survey, table):
        reading = Reading(
            *_ends(row),
            quality=_quality(row, best),
            capacity_mbps=row.number("capacity", 0, limits.MAX_RATE_MBPS),
            wired=_is_wired(survey, row),
            up=media.is_up(row.text("state")),
            one_way=row.truth("two_way") is False or bool(row.truth("one_way")),
            flavor=row.text("flavor"),
        )
        if reading.capacity_mbps is None and "capacity" in table.found:
            survey.mended.add("links without a capacity, given the assumed one", f"line {row.line}")
        radio = {
            "tx_power_dbm": row.number("tx_power_dbm", -decibels, decibels),
            "min_sinr_db": row.number("min_sinr_db", -decibels, decibels),
            "beamwidth_degrees": row.number("beamwidth_degrees", 0, 360) or None,
        }
        for name, value in radio.items():
            if value is not None:
                reading.details = reading.details or pb.Link()
                setattr(reading.details, name, value)
        survey.add_with_ends(reading)
        if not reading.wired:
            _limit_to_radios(survey, reading, row)
        pair = reading.source, reading.target
        signal = row.number("signal", -decibels, 0)
        if signal is not None and radio["tx_power_dbm"] is not None:
            survey.losses_db[pair] = max(radio["tx_power_dbm"] - signal, 0)
        elif signal is not None:
            survey.signals_dbm[pair] = signal
        if (loss := row.number("loss", 0, limits.MAX_LOSS_DB)) is not None:
            survey.losses_db[pair] = loss
    return survey


def read_nodes(survey: Survey, text: str, decimal: DecimalMark | None) -> None:
    linked, lines = list(survey.sites), dict[str, int]()
    table = _table(text, _NODES, ("id",), decimal)
    for pair in ("latitude", "longitude"), ("x", "y"):
        if not all(column in table.found for column in pair):  # half a place is not understood
            table.found = {name: at for name, at in table.found.items() if name not in pair}
    for row in _rows(survey, table):
        if not (name := survey.name_of(row.text("id"))):
            survey.dropped.add("nodes without an id", f"line {row.line}")
        elif name not in survey.sites and folded(name) in FOOTERS:
            survey.dropped.add("comments and sums", f"line {row.line}")
        elif lines.setdefault(name, row.line) != row.line:
            raise row.fault("id", f"is a duplicate of line {lines[name]}")
        else:
            if name not in survey.sites:
                survey.mended.add("nodes only in the table of nodes, added", shown(name))
            _describe(survey.site(name), row)
    survey.named.update(lines)
    for name in linked:
        if name not in lines:
            survey.mended.add("nodes that the table of nodes lacks, kept", shown(name))


def read_demands(survey: Survey, text: str, decimal: DecimalMark | None) -> None:
    survey.demands, repeats = [], Counter[str]()
    for row in _rows(survey, _table(text, _DEMANDS, ("source", "target", "rate"), decimal)):
        check_count("demands", len(survey.demands) + 1, limits.MAX_DEMANDS, "demands")
        source, target = (_end(survey, row, column) for column in ("source", "target"))
        if (rate := row.number("rate", 0, limits.MAX_RATE_MBPS)) is None:
            raise row.fault("rate", "is not a number")
        name = f"{source}-{target}"
        repeats[name] += 1
        survey.named |= {source, target}
        survey.demands.append(
            pb.Demand(
                id=row.text("id") or name + f"-{repeats[name]}" * (repeats[name] > 1),
                source=source,
                target=target,
                rate_mbps=rate,
                weight=row.number("weight", 0, limits.MAX_WEIGHT),
                guaranteed_mbps=row.number("guaranteed", 0, limits.MAX_RATE_MBPS) or 0,
                priority=row.whole("priority", 2**32 - 1),
                max_delay_ms=row.number("max_delay", 0, limits.MAX_DELAY_MS),
                single_path=bool(row.truth("single_path")),
            )
        )


def _table(
    text: str, columns: Mapping[str, Column], required: Sequence[str], decimal: DecimalMark | None
) -> CsvTable:
    if table := find_table(text, columns, required, decimal):
        return table
    raise refusal("", f"no line has the headings {', '.join(required)}")


def _rows(survey: Survey, table: CsvTable) -> Iterator[Row]:
    for heading in table.unread:
        survey.dropped.add("columns not understood", shown(heading))
    yield from table.rows()
    for line in table.notes:
        survey.dropped.add("comments and sums", f"line {line}")


def _best_quality(table: CsvTable) -> int:
    rows = table.rows() if "quality" in table.found else ()
    return full_quality(row.number("quality", 0, 255) or 0 for row in rows)


def _ends(row: Row) -> tuple[str, str]:
    if "source" in row.table.found and "target" in row.table.found:
        return row.text("source"), row.text("target")
    source, arrow, target = row.text("pair").partition(_ARROW)
    if not arrow:
        raise row.fault("pair", f"is not two sites with {_ARROW} between them")
    return source.strip(), target.strip()


def _quality(row: Row, best: int) -> float:
    if (quality := row.number("quality", 0, best)) is not None:
        return quality / best
    return of_etx(row.number("etx", 0, math.inf) or 1).quality


def _is_wired(survey: Survey, row: Row) -> bool:
    if (stated := row.truth("wired")) is not None:
        return stated
    wired = media.is_wired(kind := row.text("kind"))
    if kind and wired is None:
        survey.mended.add("links of an unknown type, taken as radio links", shown(kind))
    return of_etx(row.number("etx", 0, math.inf) or 1).is_cable if wired is None else wired


def _describe(site: Site, row: Row) -> None:
    """A column that is absent, or a cell that is empty, leaves what the map says."""
    site.radios = row.whole("radios", limits.MAX_RADIOS) or site.radios
    if (gateway := row.truth("gateway")) is not None:
        site.gateway = gateway
    if state := row.text("state"):
        site.online = media.is_up(state)
    site.download_mbps = row.number("download", 0, limits.MAX_RATE_MBPS)
    if any(places := (_place(row, "latitude", "longitude"), _place(row, "x", "y"))):
        site.location, site.position = places
    _describe_radios(site, row)
    _take_channels_of_today(site, row)
    site.details = pb.Node(
        max_cells=row.whole("max_cells", 2**32 - 1),
        allowed_channels=_channels(row),
        addresses=_items(row, "addresses"),
        prefixes=_items(row, "prefixes"),
    )


def _describe_radios(site: Site, row: Row) -> None:
    bands = [] if row.is_blank("bands") else wifi_bands.bands_in(row.text("bands"))
    if bands is None:
        raise row.fault("bands", "is not a list with 2.4 or 5 for each radio")
    names = [] if row.is_blank("radio_names") else _items(row, "radio_names")
    for column, count in ("bands", len(bands)), ("radio_names", len(names)):
        if count > (most := site.radios or limits.MAX_RADIOS):
            raise row.fault(column, f"lists {count} radios, and the node has at most {most}")
    if bands:
        site.described = {f"#{at}": Radio(band) for at, band in enumerate(bands)}
    is_static, retune = row.truth("static"), row.number("retune", 0, 2**32 - 1)
    if not (names or is_static or retune is not None):
        return
    only = {radio.band for radio in site.described.values()}
    further = Radio(only.pop() if len(only) == 1 else None)
    count = max(site.radios or max(len(site.interfaces), site.tied), len(names), 1)
    site.described |= {f"#{at}": further for at in range(len(site.described), count)}
    for at, (interface, radio) in enumerate(site.described.items()):
        site.described[interface] = Radio(
            radio.band,
            names[at] if at < len(names) else radio.name,
            bool(is_static),
            None if retune is None else math.ceil(retune),
            radio.channel,
        )


def _take_channels_of_today(site: Site, row: Row) -> None:
    """Each goes to the next radio of its band, or else of unknown band, or else to a new one."""
    free = list(site.described)
    for item in [] if row.is_blank("today") else _items(row, "today"):
        if item.lower() in ("auto", "0"):
            continue
        band, channel = wifi_bands.tuning_of(number_of(item))
        if not channel:
            raise row.fault("today", "is not a list of Wi-Fi channels, one for each radio")
        fitting = (at for own in (band, None) for at in free if site.described[at].band is own)
        if (interface := next(fitting, None)) is not None:
            free.remove(interface)
        elif len(site.described) < (site.radios or limits.MAX_RADIOS):
            interface = f"#{len(site.described)}"
        else:
            raise row.fault("today", f"has channel {channel}, for which the node has no radio left")
        radio = site.described.get(interface, Radio())
        site.described[interface] = replace(radio, band=band, channel=channel)


def _limit_to_radios(survey: Survey, reading: Reading, row: Row) -> None:
    limited = pb.Link(channels=_channels(row))
    survey.channels.update(limited.channels)
    for end, column in (reading.source, "source_radio"), (reading.target, "target_radio"):
        if end and not row.is_blank(column):
            setattr(limited, column, radio := row.whole(column, limits.MAX_RADIOS - 1))
            survey.sites[end].tied = max(survey.sites[end].tied, radio + 1)
    if limited.ListFields():
        reading.details = reading.details or pb.Link()
        reading.details.MergeFrom(limited)


def _channels(row: Row) -> list[int]:
    channels = [] if row.is_blank("channels") else _items(row, "channels")
    if not all(re.fullmatch(r"[0-9]{1,9}(\.0)?", channel) for channel in channels):
        raise row.fault("channels", "is not a list of channel numbers")
    return [int(channel.removesuffix(".0")) for channel in channels]


def _place(row: Row, *columns: str) -> tuple[float, float] | None:
    first, second = (row.number(column, -math.inf, math.inf) for column in columns)
    if first is None and second is None:
        return None
    return (math.nan, math.nan) if first is None or second is None else (first, second)


def _items(row: Row, column: str) -> list[str]:
    return re.findall(r"[^\s,;|]+", row.text(column))


def _end(survey: Survey, row: Row, column: str) -> str:
    name = survey.name_of(row.text(column))
    if name in survey.sites:
        return name
    if folded(name) == "gateway":
        return GATEWAY_ID
    raise row.fault(column, "is no node of the mesh")
