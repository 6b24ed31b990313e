"""The published plan, and the recent ones before it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.state.snapshot import Snapshot

RECORDS_KEPT = 200
PLANS_KEPT = 20
PLAN_BYTES_KEPT = 16 << 20  # beyond the newest two


@dataclass(frozen=True, eq=False)
class Published:
    """A plan with the scenario that it is valid for. Its messages are shared, so read-only."""

    snapshot: Snapshot
    wire: bytes
    record: PlanRecord

    @cached_property
    def plan(self) -> Plan:
        return Plan.FromString(self.wire)

    @cached_property
    def scenario(self) -> Scenario:
        return self.snapshot.scenario()


class History:
    def __init__(self, journal: Journal, saved: Mapping[str, bytes]) -> None:
        self._journal = journal
        self.version = int(saved.get(keys.PLAN_VERSION, 0))
        self.plans = _by_version(saved, keys.PLAN)
        self.records = {
            version: PlanRecord.FromString(record)
            for version, record in _by_version(saved, keys.HISTORY).items()
        }
        self.latest: Published | None = None
        if self.plans:
            version = max(self.plans)
            wire, parts = self.plans[version], keys.under(saved, keys.PLANNED_PART)
            snapshot = Snapshot(Plan.FromString(wire).revision, saved[keys.PLANNED_HEADER], parts)
            self.latest = Published(snapshot, wire, self.records[version])

    def add(self, published: Published) -> None:
        """A plan with the version of the last takes its place."""
        version, put = published.record.version, self._journal.put
        self._save_scenario(published.snapshot)
        self.latest, self.version = published, version
        self.plans[version], self.records[version] = published.wire, published.record
        self._journal.count(keys.PLAN_VERSION, version)
        put(f"{keys.PLAN}{version}", published.wire)
        put(f"{keys.HISTORY}{version}", published.record.SerializeToString())
        while len(self.records) > RECORDS_KEPT:
            del self.records[oldest := min(self.records)]
            put(f"{keys.HISTORY}{oldest}", None)
        while len(self.plans) > PLANS_KEPT or (
            len(self.plans) > 2 and sum(map(len, self.plans.values())) > PLAN_BYTES_KEPT
        ):
            del self.plans[oldest := min(self.plans)]
            put(f"{keys.PLAN}{oldest}", None)

    def _save_scenario(self, snapshot: Snapshot) -> None:
        before = self.latest.snapshot if self.latest else None
        if before is None or before.header != snapshot.header:
            self._journal.put(keys.PLANNED_HEADER, snapshot.header)
        old = before.parts if before else {}
        for node in old.keys() - snapshot.parts.keys():
            self._journal.put(keys.PLANNED_PART + node, None)
        for node, part in snapshot.parts.items():
            if old.get(node) != part:
                self._journal.put(keys.PLANNED_PART + node, part)


def _by_version(saved: Mapping[str, bytes], prefix: str) -> dict[int, bytes]:
    return dict(sorted((int(key), value) for key, value in keys.under(saved, prefix).items()))
