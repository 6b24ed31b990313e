"""The published plan, and the recent ones before it.

Serialized messages merge when joined. So a plan is a head and a part for each node, and a change
saves only the parts that it touches. An earlier version is the newest with changes undone.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.control import journal as keys
from jrcasd.control.errors import NotFoundError
from jrcasd.control.journal import Journal
from jrcasd.control.rollout.node_table import amended
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.formats.codec.plan import tunings_of

RECORDS_KEPT = 200
PLANS_KEPT = 20
PLAN_BYTES_KEPT = 16 << 20  # beyond the newest two


@dataclass(frozen=True, eq=False)
class Published:
    """A plan with the scenario that it is valid for. Its messages are shared, so read-only."""

    snapshot: Snapshot
    head: bytes
    parts: dict[str, bytes]  # by node
    record: PlanRecord

    @property
    def wire(self) -> bytes:
        return _joined(self.head, self.parts, self.snapshot.parts)

    @cached_property
    def plan(self) -> Plan:
        return _with_tunings(self.wire)

    @cached_property
    def scenario(self) -> Scenario:
        return self.snapshot.scenario()


class History:
    def __init__(self, journal: Journal, saved: Mapping[str, bytes], nodes: Iterable[str]) -> None:
        """`nodes` gives their order, which the store does not keep."""
        self._journal = journal
        self.version = int(saved.get(keys.PLAN_VERSION, 0))
        self.heads, self._undo = _by_version(saved, keys.PLAN), _by_version(saved, keys.PLAN_UNDO)
        self.records = {
            version: PlanRecord.FromString(record)
            for version, record in _by_version(saved, keys.HISTORY).items()
        }
        self.latest: Published | None = None
        if self.heads:
            head, record = self.heads[max(self.heads)], self.records[max(self.heads)]
            parts = _in_order(keys.under(saved, keys.PLANNED_PART), nodes)
            snapshot = Snapshot(Plan.FromString(head).revision, saved[keys.PLANNED_HEADER], parts)
            self.latest = Published(snapshot, head, keys.under(saved, keys.PLAN_PART), record)

    def plan(self, version: int, newest: float = math.inf) -> Plan:
        """`newest` is the last version that the caller may know of."""
        if version not in (known := [each for each in self.heads if each <= newest]):
            kept = f"plans {min(known)} to {max(known)}" if known else "none"
            raise NotFoundError(f"there is no plan {version}: {kept} are kept")
        assert self.latest
        parts = dict(self.latest.parts)
        for later in sorted((each for each in self._undo if each > version), reverse=True):
            parts |= _parts_in(self._undo[later])
        return _with_tunings(_joined(self.heads[version], parts, self.latest.snapshot.parts))

    def add(
        self, snapshot: Snapshot, head: bytes, parts: Mapping[str, bytes], record: PlanRecord
    ) -> Published:
        """Other parts stay as they are. A plan with the version of the last takes its place."""
        version, put, old = record.version, self._journal.put, self.latest
        if old is None or old.snapshot.header != snapshot.header:
            put(keys.PLANNED_HEADER, snapshot.header)
        planned, had = (old.snapshot.parts, old.parts) if old else ({}, {})
        gone = dict.fromkeys(planned.keys() - snapshot.parts.keys(), b"")
        self._put_changed(keys.PLANNED_PART, planned, gone | snapshot.parts)
        changed = self._put_changed(keys.PLAN_PART, had, {**parts, **gone})
        undo = {node: had.get(node, b"") for node in changed}
        undo |= _parts_in(self._undo.get(version, b""))
        self._undo[version] = keys.joined(*chain(*((n.encode(), p) for n, p in undo.items())))
        self.latest = Published(snapshot, head, amended(had, changed), record)
        self.version, self.heads[version], self.records[version] = version, head, record
        self._journal.count(keys.PLAN_VERSION, version)
        put(f"{keys.PLAN}{version}", head)
        put(f"{keys.PLAN_UNDO}{version}", self._undo[version] or None)
        put(f"{keys.HISTORY}{version}", record.SerializeToString())
        self._drop_oldest()
        return self.latest

    def _put_changed(
        self, prefix: str, old: Mapping[str, bytes], new: Mapping[str, bytes]
    ) -> dict[str, bytes]:
        changed = {node: part for node, part in new.items() if old.get(node, b"") != part}
        for node, part in changed.items():
            self._journal.put(prefix + node, part or None)
        return changed

    def _drop_oldest(self) -> None:
        while len(self.records) > RECORDS_KEPT:
            del self.records[oldest := min(self.records)]
            self._journal.put(f"{keys.HISTORY}{oldest}", None)
        while len(self.heads) > PLANS_KEPT or (
            len(self.heads) > 2
            and sum(map(len, [*self.heads.values(), *self._undo.values()])) > PLAN_BYTES_KEPT
        ):
            del self.heads[oldest := min(self.heads)]
            self._undo.pop(oldest, None)
            for prefix in keys.PLAN, keys.PLAN_UNDO:
                self._journal.put(f"{prefix}{oldest}", None)


def _with_tunings(wire: bytes) -> Plan:
    """They follow from the grants, so they are neither stored nor kept up by repairs."""
    plan = Plan.FromString(wire)
    plan.tunings.extend(tunings_of(plan.grants))
    return plan


def _joined(head: bytes, parts: dict[str, bytes], nodes: Iterable[str]) -> bytes:
    return b"".join([head, *_in_order(parts, nodes).values()])


def _in_order(parts: dict[str, bytes], nodes: Iterable[str]) -> dict[str, bytes]:
    return {node: parts[node] for node in nodes if node in parts} | parts


def _parts_in(undo: bytes) -> dict[str, bytes]:
    pieces = keys.split(undo)
    return {node.decode(): next(pieces) for node in pieces}


def _by_version(saved: Mapping[str, bytes], prefix: str) -> dict[int, bytes]:
    return dict(sorted((int(key), value) for key, value in keys.under(saved, prefix).items()))
