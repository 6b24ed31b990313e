"""Gathers a node's reports from its settings, its files and its other programs."""

import asyncio
import time
import urllib.request
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from google.protobuf import json_format

from jrcas._files import decode, parse_object, read_bounded, read_text
from jrcas._iw import read_radio
from jrcas._neighbours import Neighbours, netjson_neighbours
from jrcas._polling import TIMEOUT_SECONDS, PartialReadError, Polled, in_background
from jrcas._radio_reports import Radios
from jrcas._readers.radios import Radio, RadioReader
from jrcas._readers.spelling import address_key
from jrcas._settings import AgentSettings
from jrcas._traffic import TrafficEstimate, counters_of
from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcas.v1.scenario_pb2 import Demand, Node

_COUNTERS = Path("/proc/net/dev")


@dataclass
class Reports:
    """None where no source speaks: an empty report would take the declared links away."""

    topology: ReportTopologyRequest | None = None
    demands: list[Demand] | None = None


class ReportSources:
    """Each source is read by itself, so the reports hold whatever the others have to say."""

    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._peers = {address_key(address): node for address, node in settings.peer}
        self._traffic = TrafficEstimate(settings.node)
        self._file = Polled(str(settings.report_file), self._read_file)
        self._graph = Polled(settings.netjson, self._read_graph)
        self._radios: list[Polled[Radio]] = [
            Polled(f"--iw {name}", partial(read_radio, name, RadioReader(name, settings.link_mbps)))
            for name in settings.iw
        ]
        self._ports: dict[str, Polled[tuple[int, int]]] = {
            name: Polled(f"--traffic {name}", partial(_read_counters, name))
            for name in settings.traffic
        }
        self.parts: list[Polled[Any]] = [*self._radios, *self._ports.values()]
        self.parts += [self._file] * bool(settings.report_file)
        self.parts += [self._graph] * bool(settings.netjson)

    async def poll(self, patience_seconds: float) -> None:
        """A source that takes longer goes on being read, and counts from the next call."""
        if self.parts:
            await asyncio.wait([part.poll() for part in self.parts], timeout=patience_seconds)

    @property
    def faults(self) -> list[str]:
        settings, written = self._settings, self._file.value
        described = settings.radios or settings.gateway or settings.address or settings.prefix
        may_have_links = settings.report_file and (written is None or written.topology is not None)
        faults = [part.fault for part in self.parts if part.fault]
        if described and not (settings.netjson or settings.iw or may_have_links):
            faults.append(
                "--radios, --gateway, --address and --prefix are reported with the node's "
                "links, so they need --netjson, --iw, or a --report-file with links"
            )
        return faults

    def topology(self) -> ReportTopologyRequest | None:
        settings, written = self._settings, (self._file.value or Reports()).topology
        heard = written, self._graph.value, *(radio.value for radio in self._radios)
        if all(each is None for each in heard):
            return None
        report = ReportTopologyRequest(node=Node(id=settings.node))
        if written is not None:
            report.CopyFrom(written)
        report.node.radios = settings.radios or report.node.radios
        report.node.gateway |= settings.gateway
        add_addresses(report.node, settings.address, settings.prefix)
        self.radios().add_to(report, self._graph.value or {})
        return report

    def demands(self) -> list[Demand] | None:
        written = (self._file.value or Reports()).demands
        counters = {name: port.value for name, port in self._ports.items() if port.value}
        if not counters:
            return written
        return with_measured(written, self._traffic.demands(time.monotonic(), counters))

    def radios(self) -> Radios:
        """None of them until one has been read."""
        settings, values = self._settings, [radio.value for radio in self._radios]
        each = [value or Radio(name) for name, value in zip(settings.iw, values, strict=True)]
        deaf = set(settings.iw) - dict(settings.uci).keys() if settings.mesh_join else ()
        return Radios(each if any(values) else [], self._peers, settings.directional, deaf)

    async def _read_file(self, _: Reports | None) -> Reports:
        path, node = self._settings.report_file or Path(), self._settings.node
        return await in_background(lambda: parse_reports(read_text(path), node))

    async def _read_graph(self, _: Neighbours | None) -> Neighbours:
        settings = self._settings
        own_ids, mbps = {settings.node, *settings.address}, settings.link_mbps
        return await in_background(
            lambda: netjson_neighbours(_fetch(settings.netjson), own_ids, mbps, self._peers)
        )


def add_addresses(node: Node, addresses: Iterable[str], prefixes: Iterable[str]) -> None:
    node.addresses.extend(each for each in addresses if each not in node.addresses)
    node.prefixes.extend(each for each in prefixes if each not in node.prefixes)


def with_measured(written: list[Demand] | None, measured: list[Demand]) -> list[Demand]:
    ends = {(demand.source, demand.target) for demand in written or ()}
    return [*(written or ()), *(d for d in measured if (d.source, d.target) not in ends)]


async def _read_counters(interface: str, last: tuple[int, int] | None) -> tuple[int, int]:
    if counters := counters_of(_COUNTERS.read_text("utf-8", "replace")).get(interface):
        return counters
    raise PartialReadError(f"there is no interface {interface!r}", last, is_missing=True)


def parse_reports(text: str, node: str) -> Reports:
    """A report file: `node`, `links`, `pathLosses` and `demands`, with this node's id implied."""
    fields, reports = parse_object(text), Reports()
    if "demands" in fields:
        demands = {"demands": fields.pop("demands")}
        reports.demands = list(json_format.ParseDict(demands, ReportDemandsRequest()).demands)
    if fields:
        report = reports.topology = json_format.ParseDict(fields, ReportTopologyRequest())
        if report.node.id not in ("", node):
            raise ValueError(f"it describes {report.node.id!r}, and this node is {node!r}")
        report.node.id = node
        report.no_uplink |= (fields.get("node") or {}).get("gateway") is False
        for link in report.links:
            link.source = link.source or node
        for loss in report.path_losses:
            loss.target = loss.target or node
    return reports


def _fetch(location: str) -> str:
    if not location.startswith(("http://", "https://")):
        return read_text(Path(location))
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(location, timeout=TIMEOUT_SECONDS) as response:
        return decode(read_bounded(response))
