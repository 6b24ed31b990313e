"""Reports as a controller of the first release takes them. It refuses fields that it lacks."""

from google.protobuf.message import Message

from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcas.v1.scenario_pb2 import Link

_LAST_FIELDS = {"Node": 9, "Link": 9, "Demand": 5}


def plain_topology(report: ReportTopologyRequest) -> ReportTopologyRequest:
    """A neighbour that is heard in several bands, or by several radios, counts at its best."""
    plain = ReportTopologyRequest.FromString(report.SerializeToString())
    best: dict[tuple[str, str], Link] = {}
    for link in plain.links:
        if (link.channels or link.HasField("source_radio")) and not link.wired:
            link.flavor = ""
        if link.capacity_mbps >= best.get((link.target, link.flavor), link).capacity_mbps:
            best[link.target, link.flavor] = link
    plain = ReportTopologyRequest(
        node=plain.node, links=best.values(), path_losses=plain.path_losses
    )
    for message in plain.node, *plain.links:
        _drop_later_fields(message)
    return plain


def plain_demands(report: ReportDemandsRequest) -> ReportDemandsRequest:
    plain = ReportDemandsRequest(node=report.node, demands=report.demands)
    for demand in plain.demands:
        _drop_later_fields(demand)
    return plain


def _drop_later_fields(message: Message) -> None:
    for field, _ in message.ListFields():
        if field.number > _LAST_FIELDS[message.DESCRIPTOR.name]:
            message.ClearField(field.name)
