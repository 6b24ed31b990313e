"""What each node says is broken on it, and measures of its radios. For status, and never saved."""

from jrcas.v1.mesh_service_pb2 import FaultReport, RadioReport
from jrcasd.formats.limits import MAX_NODES, MAX_RADIOS
from jrcasd.formats.validation.faults import check_count

MAX_FAULTS, MAX_FAULT_CHARACTERS = 16, 200
MAX_RADIO_REPORT_BYTES = 16_384


class ReportedFaults:
    def __init__(self) -> None:
        self.by_node: dict[str, list[str]] = {}
        self.radios: dict[str, RadioReport] = {}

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

    def take_radios(self, report: RadioReport) -> None:
        check_count("radios", len(report.radios), MAX_RADIOS, "radios")
        check_count("", report.ByteSize(), MAX_RADIO_REPORT_BYTES, "bytes in a report of radios")
        count = len(self.radios) + (report.node not in self.radios)
        check_count("node", count, MAX_NODES, "nodes with radios")
        self.radios[report.node] = RadioReport(radios=report.radios)

    def forget(self, node: str) -> None:
        self.radios.pop(node, None)
        self.by_node.pop(node, None)
