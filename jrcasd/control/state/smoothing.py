"""Takes the jitter out of reports: each value that has hardly moved is put back."""

import math
from collections.abc import Hashable

from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcasd.control.state.declared import Share
from jrcasd.control.state.noise_filter import LONGEST_GAP_SECONDS, NoiseFilter, Reading, scatter_of
from jrcasd.control.state.reports import Report, Topology, report_key

# A report that was taken for noise on little evidence counts after all if no other follows within
# this many of the node's gaps: some agents report only what changes.
_GAPS, _LEAST_SECONDS, _UNKNOWN_GAP_SECONDS = 2.5, 3.0, 2.5
_NODES_COMPARED = 12


class Smoothing:
    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._filters: dict[str, NoiseFilter] = {}  # by the report's key
        self._doubted: dict[str, tuple[float, Report]] = {}
        self._overdue: set[str] = set()
        # For demands and for links: one step from each of the last few nodes, so none has much say.
        self._recent_steps: tuple[dict[str, tuple[float, float]], ...] = {}, {}
        self.due_at = math.inf

    def topology(
        self, report: ReportTopologyRequest, before: Topology | None, declared: Share, now: float
    ) -> ReportTopologyRequest:
        settled, known = ReportTopologyRequest(), before.links if before else declared.links
        settled.CopyFrom(report)
        readings: dict[Hashable, Reading] = {}
        for link in report.links:
            old = known.get(ends := (link.target, link.flavor))
            readings[ends] = Reading(
                link.capacity_mbps, old.capacity_mbps if old else 0, not before
            )
        levels = self._levels(report, readings, now)
        for link in settled.links:
            link.capacity_mbps = levels[link.target, link.flavor]
        tolerance_db = 10 * math.log10(1 + self._tolerance)
        for loss in settled.path_losses if before else ():
            had = before and before.losses.get(loss.source)
            if had and loss.loss_db >= 0 and abs(loss.loss_db - had.loss_db) <= tolerance_db:
                loss.loss_db = had.loss_db
        settled.links.sort(key=lambda link: (link.target, link.flavor))
        settled.path_losses.sort(key=lambda loss: loss.source)
        return settled

    def demands(
        self,
        report: ReportDemandsRequest,
        before: ReportDemandsRequest | None,
        declared: Share,
        now: float,
    ) -> ReportDemandsRequest:
        settled, readings = ReportDemandsRequest(), dict[Hashable, Reading]()
        settled.CopyFrom(report)
        rates_mbps = {(d.id, d.source, d.target): d.rate_mbps for d in (before or declared).demands}
        for demand in report.demands:
            key = demand.id, demand.source, demand.target
            readings[key] = Reading(demand.rate_mbps, rates_mbps.get(key, 0.0), not before)
        levels = self._levels(report, readings, now)
        for demand in settled.demands:
            least_mbps = min(demand.guaranteed_mbps, demand.rate_mbps)  # a lower rate would cut it
            demand.rate_mbps = max(levels[demand.id, demand.source, demand.target], least_mbps)
        settled.demands.sort(key=lambda demand: demand.id)
        return settled

    def due(self, now: float) -> list[Report]:
        """Reports to take again. They then pass as they are."""
        if now < self.due_at:
            return []
        self._overdue = {key for key, (at, _) in self._doubted.items() if at <= now}
        reports = [self._doubted.pop(key)[1] for key in sorted(self._overdue)]
        self.due_at = min((at for at, _ in self._doubted.values()), default=math.inf)
        return reports

    def forget(self, key: str) -> None:
        self._filters.pop(key, None)
        self._doubted.pop(key, None)

    def _levels(
        self, report: Report, readings: dict[Hashable, Reading], now: float
    ) -> dict[Hashable, float]:
        self._doubted.pop(key := report_key(report), None)
        if key in self._overdue:
            self._overdue.remove(key)
            return {each: reading.reported for each, reading in readings.items()}
        noise = self._filters.get(key) or NoiseFilter(self._tolerance)
        if any(reading.in_use for reading in readings.values()):  # so not for any stray id
            self._filters[key] = noise
        recent = self._recent_steps[isinstance(report, ReportTopologyRequest)]
        steps = [step for at, step in recent.values() if now - at <= LONGEST_GAP_SECONDS]
        levels = noise.levels(readings, now, scatter_of(steps, self._tolerance))
        if noise.steps:
            recent.pop(key, None)
            recent[key] = now, noise.steps[0]
            if len(recent) > _NODES_COMPARED:
                del recent[next(iter(recent))]
        if noise.is_in_doubt:
            gap = noise.gap_seconds
            wait = _GAPS * (gap if gap <= LONGEST_GAP_SECONDS else _UNKNOWN_GAP_SECONDS)
            self._doubted[key] = (at := now + max(wait, _LEAST_SECONDS)), report
            self.due_at = min(self.due_at, at)
        return levels
