"""One node's reports: what they must be like."""

from typing import TypeAlias

from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcasd.control import journal as keys
from jrcasd.control import rules
from jrcasd.control.state.declared import Outgoing, owner_of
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


def check_size(report: Report) -> None:
    """The quick checks, which even a report that changes nothing must pass."""
    if isinstance(report, ReportTopologyRequest):
        check_count("links", len(report.links), rules.MAX_REPORT_LINKS, "links in one report")
        losses = len(report.path_losses)
        check_count("pathLosses", losses, rules.MAX_REPORT_LOSSES, "path losses in one report")
    else:
        demands = len(report.demands)
        check_count("demands", demands, rules.MAX_REPORT_DEMANDS, "demands in one report")
    check_count("", report.ByteSize(), rules.MAX_REPORT_BYTES, "bytes in one report")


def check_topology(report: ReportTopologyRequest) -> None:
    name = report.node.id
    check_known_fields(report)
    parts.check_node(report.node)
    check_count("heard.nodes", len(report.heard.nodes), rules.MAX_REPORT_LOSSES, "nodes heard")
    check_count("tunedChannels", len(report.tuned_channels), limits.MAX_RADIOS, "radios")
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


def check_demands(report: ReportDemandsRequest) -> None:
    check_known_fields(report)
    parts.check_demands(report.demands, weighted=True)
    with collecting() as faults:
        rows = parts.demand_rows(faults, report.demands)
        rows.names("id", [demand.id for demand in report.demands], limits.MAX_ID_LENGTH)
        for row, demand in enumerate(report.demands):
            if owner_of(demand) != report.node:
                problem = f"must start at {shown(report.node)}, or run from {GATEWAY_ID} to it"
                rows.add(row, "source", f"a reported demand {problem}")
