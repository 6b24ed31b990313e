"""What each node says is missing or broken on it. It is for status alone, and is never saved."""

from jrcas.v1.mesh_service_pb2 import FaultReport
from jrcasd.formats.limits import MAX_NODES
from jrcasd.formats.validation.faults import check_count

MAX_FAULTS, MAX_FAULT_CHARACTERS = 16, 200


class ReportedFaults:
    def __init__(self) -> None:
        self.by_node: dict[str, list[str]] = {}

    def take(self, report: FaultReport) -> bool:
        """Whether one has gone. Too much is cut short: a refusal would hide all of it."""
        faults = [fault[:MAX_FAULT_CHARACTERS] for fault in report.faults[:MAX_FAULTS] if fault]
        if len(report.faults) > MAX_FAULTS:
            faults[MAX_FAULTS - 1 :] = [f"and {len(report.faults) - MAX_FAULTS + 1:,} more"]
        before = self.by_node.pop(report.node, [])
        if faults:
            check_count("node", len(self.by_node) + 1, MAX_NODES, "nodes with faults")
            self.by_node[report.node] = faults
        return len(faults) < len(before)

    def forget(self, node: str) -> None:
        self.by_node.pop(node, None)
