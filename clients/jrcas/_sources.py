"""Gathers a node's reports from its settings, its files and its other programs."""

import asyncio
import contextlib
import http.client
import time
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from google.protobuf import json_format

from jrcas._files import decode, parse_object, read_bounded, read_text
from jrcas._neighbours import iw_neighbours, netjson_neighbours
from jrcas._programs import run_program
from jrcas._settings import AgentSettings
from jrcas._traffic import TrafficEstimate, counters_of
from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcas.v1.scenario_pb2 import Demand, Node

_TIMEOUT_SECONDS = 5.0
_COUNTERS = Path("/proc/net/dev")


class SourceError(Exception):
    """A source could not be read. That says nothing of the links, so the last report stands."""


@dataclass
class Reports:
    """None where no source speaks: an empty report would take the declared links away."""

    topology: ReportTopologyRequest | None = None
    demands: list[Demand] | None = None


class ReportSources:
    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._peers = {name.lower(): node for name, node in settings.peer}
        self._traffic = TrafficEstimate(settings.node)

    async def topology(self) -> ReportTopologyRequest | None:
        settings, report = self._settings, self._written().topology
        described = settings.radios or settings.gateway or settings.address or settings.prefix
        if report is None and not (settings.netjson or settings.iw):
            if described:
                raise SourceError(
                    "--radios, --gateway, --address and --prefix are reported with the node's "
                    "links, so they need --netjson, --iw, or a --report-file with links"
                )
            return None
        report = report or ReportTopologyRequest(node=Node(id=settings.node))
        report.node.radios = settings.radios or report.node.radios
        report.node.gateway |= settings.gateway
        report.node.addresses.extend(a for a in settings.address if a not in report.node.addresses)
        report.node.prefixes.extend(p for p in settings.prefix if p not in report.node.prefixes)
        written = {settings.node, *(link.target for link in report.links)}
        for peer, mbps in sorted((await self._neighbours()).items()):
            if peer not in written:
                report.links.add(source=settings.node, target=peer, capacity_mbps=mbps)
        return report

    def demands(self) -> list[Demand] | None:
        written = self._written().demands
        if not self._settings.traffic:
            return written
        with _reading("--traffic"):
            counters = counters_of(read_text(_COUNTERS), self._settings.traffic)
        ends = {(demand.source, demand.target) for demand in written or ()}
        measured = self._traffic.demands(time.monotonic(), counters)
        return [*(written or ()), *(d for d in measured if (d.source, d.target) not in ends)]

    def _written(self) -> Reports:
        if not (path := self._settings.report_file):
            return Reports()
        with _reading(str(path)):
            return parse_reports(read_text(path), self._settings.node)

    async def _neighbours(self) -> dict[str, float]:
        """Where both know a neighbour, `iw` has measured and wins."""
        settings, neighbours = self._settings, dict[str, float]()
        if settings.netjson:
            own_ids = {settings.node, *settings.address}
            with _reading(settings.netjson):
                text = await asyncio.to_thread(_fetch, settings.netjson)
                found = netjson_neighbours(text, own_ids, settings.link_mbps)
            neighbours |= self._named([found])
        stations = []
        for interface in settings.iw:
            with _reading(f"--iw {interface}"):
                command = ["iw", "dev", interface, "station", "dump"]
                stations.append(iw_neighbours(decode(await run_program(command, _TIMEOUT_SECONDS))))
        return neighbours | self._named(stations)

    def _named(self, findings: list[dict[str, float]]) -> dict[str, float]:
        """By node id. A node that is heard under several addresses counts at its best."""
        best: dict[str, float] = {}
        for found in findings:
            for address, mbps in found.items():
                node = self._peers.get(address.lower(), address)
                best[node] = max(float(f"{mbps:.3g}"), best.get(node, 0.0))
        return best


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
        for link in report.links:
            link.source = link.source or node
        for loss in report.path_losses:
            loss.target = loss.target or node
    return reports


def _fetch(location: str) -> str:
    if not location.startswith(("http://", "https://")):
        return read_text(Path(location))
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(location, timeout=_TIMEOUT_SECONDS) as response:
        return decode(read_bounded(response))


@contextlib.contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, json_format.ParseError, http.client.HTTPException) as error:
        raise SourceError(f"{source}: {' '.join(str(error).split())}") from None
