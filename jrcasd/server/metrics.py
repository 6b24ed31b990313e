"""What Prometheus sees. No label holds an id, so the number of series is fixed."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.metrics import disable_created_metrics
from prometheus_client.registry import Collector

from jrcas.v1.status_pb2 import Status

ERROR_KINDS = (
    "planner_crash",
    "planner_timeout",
    "planner_memory",
    "planner_error",
    "invalid_plan",
    "store",
    "bad_input",
    "rate_limit",
    "denied",
    "tls_reload",
    "internal",
)
AGENT_STATES = ("never_connected", "in_sync", "updating", "rejecting", "disconnected", "down")
BYTES_PER_MEGABIT = 125_000
_SECONDS = (
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    0.5,
    1,
    2.5,
    5,
    10,
    30,
    60,
    120,
    300,
)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.solve_duration = self._histogram(
            "solve_duration_seconds", "Time for one job of the planner, with verification.", "kind"
        )
        self.repair_latency = self._histogram(
            "repair_latency_seconds", "Time from a change to the published plan that answers it."
        )
        self.repair_stage_duration = self._histogram(
            "repair_stage_duration_seconds", "Time for one stage of a repair.", "stage"
        )
        self.rollout_duration = self._histogram(
            "rollout_duration_seconds", "Time from a change to its tables being in force."
        )
        self.plans = self._counter("plans", "Plans published.", "kind")
        self.cells_moved = self._counter(
            "cells_moved", "Cells that plans added or removed, whichever was more."
        )
        self.reports = self._counter("reports", "Reports from nodes.", "outcome")
        self.tables_sent = self._counter("tables_sent", "Tables written to streams.")
        self.tables_rejected = self._counter("tables_rejected", "Tables that nodes refused.")
        self.planner_restarts = self._counter("planner_restarts", "Planner processes replaced.")
        self._errors = self._counter("errors", "Failures and refused calls.", "kind")
        # A series that appears only with its first event hides that event from rate().
        for kind in "repair", "trim", "improve", "apply":
            self.solve_duration.labels(kind)
            self.plans.labels(kind)
        self.solve_duration.labels("trial")
        for stage in "queue", "apply", "plan", "verify", "encode", "transfer", "store":
            self.repair_stage_duration.labels(stage)
        for outcome in "changed", "unchanged", "refused":
            self.reports.labels(outcome)
        for kind in ERROR_KINDS:
            self._errors.labels(kind)

    def error(self, kind: str) -> None:
        self._errors.labels(kind).inc()

    def add_gauges(self, read: Callable[[], Iterator[GaugeMetricFamily]]) -> None:
        self.registry.register(_Gauges(read))

    def _histogram(self, name: str, meaning: str, *labels: str) -> Histogram:
        return Histogram(name, meaning, labels, "jrcas", registry=self.registry, buckets=_SECONDS)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, "jrcas", registry=self.registry)


class _Gauges(Collector):
    def __init__(self, read: Callable[[], Iterator[GaugeMetricFamily]]) -> None:
        self._read = read

    def collect(self) -> Iterator[GaugeMetricFamily]:
        return self._read()


def gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"jrcas_{name}", meaning, float(value))


def mesh_gauges(status: Status, cells: int, demand_mbps: float) -> Iterator[GaugeMetricFamily]:
    summary, counts, rollout = status.summary, status.counts, status.rollout
    gap = max(0.0, 1 - summary.value / summary.upper_bound) if summary.upper_bound else 0.0
    granted, asked = (mbps * BYTES_PER_MEGABIT for mbps in (summary.throughput_mbps, demand_mbps))
    carried = rollout.carried_mbps * BYTES_PER_MEGABIT
    is_current = bool(status.plan_version) and status.plan_revision == status.revision
    for name, meaning, value in (
        ("throughput_bytes_per_second", "The sum of the granted rates.", granted),
        ("carried_bytes_per_second", "What the tables in force carry.", carried),
        (
            "tables_held",
            "1 while no table changes after a loss of state.",
            bool(rollout.waiting_for),
        ),
        ("demand_bytes_per_second", "The sum of the rates asked for.", asked),
        (
            "min_share_ratio",
            "The smallest granted / asked of a routable demand.",
            summary.min_share,
        ),
        ("bound_gap_ratio", "The part of the proven bound that the plan falls short of.", gap),
        ("cells", "Cells in the plan.", cells),
        ("cells_waiting", "Cells held back until others are out of force.", rollout.cells_waiting),
        ("routes_waiting", "Forwarding entries held back against loops.", rollout.routes_waiting),
        ("rollout_unsettled_seconds", "Time since tables were settled.", rollout.unsettled_seconds),
        ("unserved_demands", "Demands that ask and get nothing.", counts.unserved_demands),
        ("missed_guarantees", "Guarantees that the plan does not keep.", counts.missed_guarantees),
        ("nodes", "Nodes in the scenario.", counts.nodes),
        ("links", "Directed links in the scenario.", counts.links),
        ("demands", "Demands in the scenario.", counts.demands),
        ("plan_valid", "1 if the plan is for the latest revision.", is_current),
        ("plan_version", "The version of the published plan.", status.plan_version),
        ("revision", "The revision of the scenario.", status.revision),
        ("paused", "1 while replanning is paused.", status.paused),
        ("plan_held", "1 while only repairs touch the plan.", bool(status.hold_cause)),
        ("approval_required", "1 while better plans need approval.", status.approval_required),
        ("proposal_waiting", "1 while a better plan waits for it.", status.HasField("proposal")),
        ("duplicate_ids", "Ids that more than one agent answers for.", counts.duplicate_ids),
        ("pinned_nodes", "Nodes that take no table, and are planned around.", counts.pinned),
        ("reports_set_aside", "Reports with which planning fails.", counts.reports_set_aside),
        ("timeouts_suspended", "1 while most agents are gone at once.", rollout.timeouts_suspended),
    ):
        yield gauge(name, meaning, value)
    agents = GaugeMetricFamily("jrcas_agents", "Nodes by their agent's state.", labels=["state"])
    for state in AGENT_STATES:
        agents.add_metric([state], getattr(counts, state))
    yield agents
