"""The operator's settings for the control logic, and the limits on what one node may send."""

from dataclasses import dataclass

MAX_REPORT_LINKS = 1_000
MAX_PARALLEL_LINKS = 16  # that count, of those reported to one neighbour
MAX_REPORT_DEMANDS = 1_000
MAX_REPORT_LOSSES = 2_000
MAX_REPORT_BYTES = 1 << 20
MAX_TABLE_BYTES = 8 << 20
MAX_STREAMS_PER_NODE = 1_024
MAX_REJECTION_CHARACTERS = 500
REPORT_BURST_SECONDS = 15  # a node may use this much of its report rate at once


@dataclass(frozen=True)
class Rules:
    node_timeout_seconds: float = 30.0
    search_seconds: float = 10.0
    rate_tolerance: float = 0.1
    flap_hold_seconds: float = 5.0
    reports_per_second: float = 20.0
    check_reports: bool = False
    allow_reported_gateways: bool = False
    max_reported_mbps: float = 100.0
    max_reported_guaranteed_mbps: float = 0.0
    max_reported_priority: int = 0
