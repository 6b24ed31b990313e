"""One node's reports: checked, and with their jitter taken out."""

import math
from typing import TypeAlias

from google.protobuf.message import Message

from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcasd.control import journal as keys
from jrcasd.control import rules
from jrcasd.control.state.declared import Outgoing, owner_of
from jrcasd.control.state.noise_filter import NoiseFilter
from jrcasd.formats import limits
from jrcasd.formats.text.wording import shown
from jrcasd.formats.validation import parts
from jrcasd.formats.validation.faults import check_count, collecting
from jrcasd.formats.validation.settings import check_known_fields
from jrcasd.model.errors import refusal
from jrcasd.model.network import GATEWAY_ID

Report: TypeAlias = ReportTopologyRequest | ReportDemandsRequest


def report_key(report: Report) -> str:
    """In the journal."""
    if isinstance(report, ReportTopologyRequest):
        return keys.TOPOLOGY + report.node.id
    return keys.DEMANDS + report.node


class Topology:
    """A topology report, ready for look-ups."""

    def __init__(self, report: ReportTopologyRequest) -> None:
        self.report = report
        self.links: Outgoing = {(link.target, link.flavor): link for link in report.links}
        self.losses = {loss.source: loss for loss in report.path_losses}
        self.peers = {(link.target, link.wired) for link in self.links.values()}
        self.place_kind: str | None = report.node.WhichOneof("place")
        self.heard = set(report.heard.nodes) if report.HasField("heard") else None


def check_node_id(name: str, field: str = "node") -> None:
    if not name:
        raise refusal(field, "is missing or empty")
    check_count(field, len(name), limits.MAX_ID_LENGTH, "characters of an id")
    if name == GATEWAY_ID:
        raise refusal(field, f"{GATEWAY_ID} is reserved for demands' ends")


def settled_topology(
    report: ReportTopologyRequest, before: Topology | None, noise: NoiseFilter
) -> ReportTopologyRequest | None:
    """The report with each value that has hardly moved put back. None if that leaves no change."""
    check_count("links", len(report.links), rules.MAX_REPORT_LINKS, "links in one report")
    losses = len(report.path_losses)
    check_count("pathLosses", losses, rules.MAX_REPORT_LOSSES, "path losses in one report")
    _check_size(report)
    settled = ReportTopologyRequest()
    settled.CopyFrom(report)
    if before:
        tolerance_db = 10 * math.log10(1 + noise.tolerance)
        for link in settled.links:
            if old := before.links.get(ends := (link.target, link.flavor)):
                link.capacity_mbps = noise.level(ends, link.capacity_mbps, old.capacity_mbps)
        for loss in settled.path_losses:
            known = before.losses.get(loss.source)
            if known and loss.loss_db >= 0 and abs(loss.loss_db - known.loss_db) <= tolerance_db:
                loss.loss_db = known.loss_db
        if settled == before.report:
            return None
    settled.links.sort(key=lambda link: (link.target, link.flavor))
    settled.path_losses.sort(key=lambda loss: loss.source)
    if before and settled == before.report:
        return None
    _check_topology(report)
    return settled


def settled_demands(
    report: ReportDemandsRequest, before: ReportDemandsRequest | None, noise: NoiseFilter
) -> ReportDemandsRequest | None:
    """As `settled_topology`."""
    check_count("demands", len(report.demands), rules.MAX_REPORT_DEMANDS, "demands in one report")
    _check_size(report)
    before = before or ReportDemandsRequest(node=report.node)
    settled = ReportDemandsRequest()
    settled.CopyFrom(report)
    rates_mbps = {(d.id, d.source, d.target): d.rate_mbps for d in before.demands}
    for demand in settled.demands:
        key = demand.id, demand.source, demand.target
        demand.rate_mbps = noise.level(key, demand.rate_mbps, rates_mbps.get(key, 0.0))
    settled.demands.sort(key=lambda demand: demand.id)
    if settled == before:
        return None
    _check_demands(report)
    return settled


def _check_size(report: Message) -> None:
    check_count("", report.ByteSize(), rules.MAX_REPORT_BYTES, "bytes in one report")


def _check_topology(report: ReportTopologyRequest) -> None:
    name = report.node.id
    check_known_fields(report)
    parts.check_node(report.node)
    check_count("heard.nodes", len(report.heard.nodes), rules.MAX_REPORT_LOSSES, "nodes heard")
    with collecting() as faults:
        rows = parts.link_rows(faults, report.links)
        for row, link in enumerate(report.links):
            if link.source != name:
                rows.add(row, "source", f"{shown(name)} can report only the links that leave it")
            if link.two_way:
                rows.add(row, "twoWay", "is not allowed in a report: each end reports its own link")
        rows = parts.loss_rows(faults, report.path_losses, "pathLosses")
        for row, loss in enumerate(report.path_losses):
            if loss.target != name:
                rows.add(row, "target", f"{shown(name)} can report only the losses toward it")
    parts.check_links(report.links)
    if report.path_losses:
        parts.check_path_losses(report.path_losses)


def _check_demands(report: ReportDemandsRequest) -> None:
    check_known_fields(report)
    parts.check_demands(report.demands, weighted=True)
    with collecting() as faults:
        rows = parts.demand_rows(faults, report.demands)
        rows.names("id", [demand.id for demand in report.demands], limits.MAX_ID_LENGTH)
        for row, demand in enumerate(report.demands):
            if owner_of(demand) != report.node:
                problem = f"must start at {shown(report.node)}, or run from {GATEWAY_ID} to it"
                rows.add(row, "source", f"a reported demand {problem}")
