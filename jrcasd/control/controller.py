"""One term's whole state. Calls change it, and `step` says what to save and then to send."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.control import journal as keys
from jrcasd.control import rules as limits
from jrcasd.control.errors import NotFoundError, NotNowError, TooOftenError
from jrcasd.control.journal import Journal
from jrcasd.control.publishing.history import History, Published
from jrcasd.control.publishing.jobs import Baseline, Job, Kind, Outcome
from jrcasd.control.publishing.pacing import Pacing
from jrcasd.control.publishing.targets import Difference, whole_tables
from jrcasd.control.rollout.node_table import Issued, checked_claim
from jrcasd.control.rollout.rollout import Rollout
from jrcasd.control.rules import Rules
from jrcasd.control.state.declared import Declared
from jrcasd.control.state.mesh_state import Change, MeshState
from jrcasd.control.state.reports import check_node_id
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.control.state.token_bucket import TokenBucket
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.limits import MAX_NODES
from jrcasd.formats.text.wording import shown
from jrcasd.formats.validation.faults import check_count
from jrcasd.model.errors import refusal
from jrcasd.model.network import Network

# A node that keeps changing its reports would keep the search from ever running. Past this many
# changes, those that lose no link wait.
RESTLESS_CHANGES, RESTLESS_DELAY_SECONDS = 50, 5.0


@dataclass(frozen=True)
class Publication:
    record: PlanRecord
    kind: Kind
    is_new: bool  # or the plan in force holds for a later revision too
    changed_at: float  # of the first change that it answers; infinite if none


@dataclass(frozen=True)
class Batch:
    """Nobody may hear of the rest until the puts and deletes are saved."""

    puts: dict[str, bytes]
    deletes: list[str]
    tables: list[Issued]
    snapshot: Snapshot
    declared: Declared
    published: Published | None
    publications: list[Publication]


class Controller:
    def __init__(
        self,
        rules: Rules,
        records: Mapping[str, bytes],
        epoch: int,
        now: float,
        is_restored: bool = False,
    ) -> None:
        """Nodes keep their saved tables until `take_up_plan`, or the first job, has run."""
        self.rules, self.journal = rules, Journal()
        self.rollout = Rollout(rules.node_timeout_seconds, self.journal, records, epoch, now)
        down = [node for node, ledger in self.rollout.ledgers.items() if ledger.is_down]
        self.mesh = MeshState(rules, self.journal, records, down, now)
        self.history = History(self.journal, records)
        self.revision = int(records.get(keys.REVISION, 0))
        self.is_paused = keys.PAUSED in records
        self.planner_error = ""
        self.running: Job | None = None
        self.published: Published | None = None
        self._pacing = Pacing(rules.search_seconds, keys.REPAIR_OWED in records)
        rate = rules.reports_per_second
        self._reports = TokenBucket(rate, rate * limits.REPORT_BURST_SECONDS)
        self._changes = TokenBucket(1 / RESTLESS_DELAY_SECONDS, RESTLESS_CHANGES)
        self._file_etag = records.get(keys.SCENARIO_FILE, b"").decode()
        self._snapshot = self._planning = self.mesh.snapshot(self.revision)
        self._publications: list[Publication] = []
        self._is_planner_cold = True
        self._counted_at, self._never_connected = (-1, -1), 0
        self.has_targets = False  # the rollout knows the tables of the published plan
        self._resume(is_restored, now)

    @property
    def has_current_plan(self) -> bool:
        return self.published is not None and self.published.snapshot.revision == self.revision

    @property
    def is_settled(self) -> bool:
        return self.has_current_plan and self.has_targets and self.rollout.is_settled

    @property
    def never_connected(self) -> int:
        """How many of the mesh's nodes have not subscribed. Counting takes long in a large one."""
        # Nodes come and go only with a new revision, and so does the loss of a ledger.
        if (state := (self.revision, len(self.rollout.ledgers))) != self._counted_at:
            self._counted_at = state
            self._never_connected = len(self.mesh.parts.keys() - self.rollout.ledgers.keys())
        return self._never_connected

    @property
    def due_at(self) -> float:
        """When `step` next has work if no call comes first."""
        return min(self.rollout.due_at, self.mesh.sources.flaps.due_at)

    def take_up_plan(self) -> None:
        """Works out the saved plan's tables here, for when the planner cannot do it soon."""
        if self.published and not self.has_targets:
            scenario, plan = self.published.scenario, self.published.plan
            self._aim(network_of(scenario), whole_tables(scenario, plan))

    def step(self, now: float) -> Batch:
        for node in self.rollout.presence.expire(now, self.mesh.sources.drained):
            self.rollout.write_off(node)
            if self.mesh.set_down(node, True):
                self._changed(f"node {node} down", now)
        for node in self.mesh.release_links(now):
            self._changed(f"a link of {node} stopped flapping", now)
        publications, self._publications = self._publications, []
        # A new plan is saved by itself, so that publishing it waits for no table.
        tables = [] if publications else self.rollout.advance(now, self.has_current_plan)
        self.rollout.save()
        puts, deletes = self.journal.take()
        snapshot, declared = self._current(), self.mesh.sources.declared
        return Batch(puts, deletes, tables, snapshot, declared, self.published, publications)

    # What nodes say

    def report_topology(self, report: pb.ReportTopologyRequest, now: float) -> bool:
        """Whether it changed the scenario."""
        check_node_id(report.node.id, "node.id")
        self._admit_report(report.node.id, now)
        return self._reported(report.node.id, self.mesh.report_topology(report, now), now)

    def report_demands(self, report: pb.ReportDemandsRequest, now: float) -> bool:
        check_node_id(report.node)
        self._admit_report(report.node, now)
        return self._reported(report.node, self.mesh.report_demands(report), now)

    def claim_of(self, request: pb.SubscribeRequest) -> Issued | None:
        """The table that a subscriber says it runs."""
        check_node_id(request.node)
        ledger, table = self.rollout.ledgers.get(request.node), request.in_force
        known = ledger.find(table.epoch, table.version) if ledger else None
        return known if known and known.message() == table else checked_claim(request)

    def connect(self, node: str, claimed: Issued | None, now: float) -> None:
        if self.rollout.presence.streams[node] >= limits.MAX_STREAMS_PER_NODE:
            limit = f"{limits.MAX_STREAMS_PER_NODE:,} streams"
            raise TooOftenError(f"{shown(node)} has reached the limit of {limit}")
        if node not in self.rollout.ledgers:
            check_count("node", len(self.rollout.ledgers) + 1, MAX_NODES, "subscribed nodes")
        self.rollout.connect(node, claimed, now)
        if self.mesh.set_down(node, False):
            self._changed(f"node {node} back", now)

    def disconnect(self, node: str, now: float) -> None:
        self.rollout.disconnect(node, now)

    def acknowledge(self, answer: pb.AcknowledgeRequest, now: float) -> bool:
        """Whether it is about a table that still matters."""
        node, version = answer.node, answer.version
        check_node_id(node)
        if (ledger := self.rollout.ledgers.get(node)) is None:
            raise refusal("node", f"unknown node {shown(node)}: it has not subscribed")
        if answer.epoch in (0, self.rollout.epoch) and not 0 < version <= ledger.version:
            raise refusal("version", f"no table {version} was sent to {shown(node)}")
        rejection = answer.error[: limits.MAX_REJECTION_CHARACTERS]
        return self.rollout.answer(node, answer.epoch, version, rejection, now)

    # What operators say

    def declare(self, declared: Declared, cause: str, now: float) -> None:
        if self.mesh.declare(declared):
            self._changed(cause, now)

    def declare_file(self, declared: Declared, now: float) -> bool:
        """Only a file that has changed is applied, so that a restart undoes no later change."""
        if declared.etag == self._file_etag:
            return False
        self._file_etag = declared.etag
        self.journal.put(keys.SCENARIO_FILE, declared.etag.encode())
        self.declare(declared, "scenario file applied", now)
        return True

    def delete_node(self, node: str, without_it: Declared, now: float) -> None:
        self.require_node(node)
        if node in self.rollout.presence.streams:
            raise NotNowError(f"the agent of {shown(node)} is connected: stop it first")
        self.rollout.forget(node)
        self.mesh.declare(without_it)
        self.mesh.forget(node)
        self._changed(f"node {node} deleted", now)

    def set_drained(self, node: str, drained: bool, now: float) -> None:
        self.require_node(node)
        if self.mesh.set_drained(node, drained):
            self._changed(f"node {node} {'drained' if drained else 'undrained'}", now)

    def set_paused(self, paused: bool, now: float) -> None:
        if paused != self.is_paused:
            self.is_paused = paused
            self.journal.flag(keys.PAUSED, paused)
            self._changed("paused" if paused else "resumed", now)

    def require_node(self, node: str) -> None:
        check_node_id(node)
        sources = self.mesh.sources
        others = self.rollout.ledgers, sources.demands, sources.drained
        if not (sources.knows(node) or any(node in each for each in others)):
            raise NotFoundError(f"unknown node {shown(node)}")

    # The planner

    @property
    def job_due_at(self) -> float:
        return self._pacing.due_at(self.is_paused, self.published is not None)

    @property
    def stop_search_at(self) -> float:
        """When the running job has to make way for a repair."""
        is_searching = self.running and self.running.kind is Kind.IMPROVE
        return self._pacing.change_due_at if is_searching else math.inf

    def hurry(self, now: float) -> None:
        """Somebody waits for the plan, so no change is put off."""
        self._pacing.hurry(now)

    def next_job(self, now: float) -> Job | None:
        """It must end in `finish` or `fail` before the next is asked for."""
        latest, has_plan = self.history.latest, self.published is not None
        must_adopt = has_plan and not self.has_targets
        choice = None if must_adopt else self._pacing.take(now, self.is_paused, has_plan)
        if choice is None and not (has_plan and self._is_planner_cold):
            return None
        self._is_planner_cold = False
        kind, seconds = choice or (Kind.ADOPT, 0.0)
        keeps_scenario = kind in (Kind.IMPROVE, Kind.ADOPT)
        self._planning = latest.snapshot if latest and keeps_scenario else self._current()
        baseline = Baseline(latest.snapshot.wire, latest.wire) if latest else None
        scenario, revision = self._planning.wire, self._planning.revision
        version = self.history.version + 1
        self.running = Job(kind, scenario, revision, baseline, version, has_plan, seconds)
        return self.running

    def finish(self, outcome: Outcome | None, now: float, time: datetime) -> None:
        job, is_overtaken = self.running, now >= self.stop_search_at
        assert job
        self.running = None
        if outcome is None or is_overtaken:
            return
        if job.kind is Kind.ADOPT:
            if not self.has_targets:
                self._aim(outcome.network, outcome.difference)
            return
        was_owed = self._pacing.is_repair_owed
        causes = self._pacing.succeeded(job.kind, outcome.is_trimmed, now)
        if was_owed != outcome.is_trimmed:
            self.journal.flag(keys.REPAIR_OWED, outcome.is_trimmed)
        if not self._pacing.failures:
            self.planner_error = ""
        record = PlanRecord.FromString(outcome.record)
        if is_new := record.version == job.version:
            record.time.FromDatetime(time)
            usual = "a better plan was found" if job.kind is Kind.IMPROVE else "replanned"
            record.cause = str(causes) or usual
        else:
            summary, record = record.summary, PlanRecord()
            record.CopyFrom(self.history.records[self.history.version])
            record.summary.CopyFrom(summary)
        self.published = Published(self._planning, outcome.plan, record)
        self.history.add(self.published)
        self._aim(outcome.network, outcome.difference)
        self._publications.append(Publication(record, job.kind, is_new, causes.since))

    def fail(self, reason: str, now: float) -> None:
        assert self.running
        self._pacing.failed(self.running.kind, now)
        self.running, self.planner_error = None, reason
        self.take_up_plan()

    def _resume(self, is_restored: bool, now: float) -> None:
        """Takes up the saved plan. One from a backup may be older than the tables in force."""
        latest, current = self.history.latest, self._snapshot
        if latest is None:
            self._changed("started", now)
            return
        if is_restored or latest.record.version != self.history.version:
            self._changed("backup restored", now)
            return
        self.published = latest
        if latest.snapshot.revision != self.revision:
            self._pacing.changed("changes from before a restart", now)
        elif (latest.snapshot.header, latest.snapshot.parts) != (current.header, current.parts):
            self._changed("settings changed", now)

    def _aim(self, network: Network, difference: Difference) -> None:
        self.has_targets = True
        listed = self.mesh.sources.declared.conflicts
        self.rollout.aim(network, listed, self.history.version, difference.amendments)

    def _current(self) -> Snapshot:
        if self._snapshot.revision != self.revision:
            self._snapshot = self.mesh.snapshot(self.revision)
        return self._snapshot

    def _admit_report(self, node: str, now: float) -> None:
        if not self._reports.spend(node, now):
            limit = f"{self.rules.reports_per_second:g} a second (--max-report-rate)"
            raise TooOftenError(f"{shown(node)} reports more often than the rate limit of {limit}")

    def _reported(self, node: str, change: Change | None, now: float) -> bool:
        if change:
            is_pressing = self._changes.spend(node, now) or change.loses_link
            self._changed(change.cause, now, 0.0 if is_pressing else RESTLESS_DELAY_SECONDS)
        return change is not None

    def _changed(self, cause: str, now: float, delay_seconds: float = 0.0) -> None:
        self.revision += 1
        self.journal.count(keys.REVISION, self.revision)
        self._pacing.changed(cause, now, delay_seconds)
