"""One term's whole state. Calls change it, and `step` says what to save and then to send."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.status_pb2 import NODE_STATE_DISCONNECTED
from jrcasd.control import journal as keys
from jrcasd.control import rules as limits
from jrcasd.control.errors import NotFoundError, NotNowError, TooOftenError
from jrcasd.control.journal import Journal
from jrcasd.control.publishing.fault_isolation import FaultIsolation
from jrcasd.control.publishing.history import History, Published
from jrcasd.control.publishing.jobs import Kind
from jrcasd.control.publishing.pacing import Pacing
from jrcasd.control.publishing.publisher import Publication, Publisher
from jrcasd.control.publishing.steering import Steering
from jrcasd.control.publishing.withdrawal import Withdrawal
from jrcasd.control.rollout.holders import NO_TABLE, Caller, Holder, Holders
from jrcasd.control.rollout.node_table import Amendment, Issued, checked_claim
from jrcasd.control.rollout.pins import Pinned
from jrcasd.control.rollout.retuning.retuning import Reported
from jrcasd.control.rollout.rollout import Rollout
from jrcasd.control.rules import Rules
from jrcasd.control.state.change import Change
from jrcasd.control.state.declared import Declared
from jrcasd.control.state.mesh_state import MeshState
from jrcasd.control.state.reported_faults import ReportedFaults
from jrcasd.control.state.reports import check_node_id
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.control.state.token_bucket import TokenBucket
from jrcasd.control.traffic_meter import TrafficMeter
from jrcasd.formats.limits import MAX_NODES
from jrcasd.formats.text.wording import shown
from jrcasd.formats.validation.faults import check_count
from jrcasd.model.errors import refusal
from jrcasd.model.network import Network

# A node that keeps changing its reports would keep the search from ever running. Past this many
# changes, those that lose no link wait.
RESTLESS_CHANGES, RESTLESS_DELAY_SECONDS = 50, 5.0
# Both ends of a link report on it, and one repair should do for both. A second costs more in a
# large mesh, so the wait grows with each node.
OTHER_END_SECONDS, OTHER_END_SECONDS_FOR_A_NODE = 0.005, 3e-6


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
    last_proposal_id: int


class Controller:
    def __init__(
        self,
        rules: Rules,
        records: Mapping[str, bytes],
        epoch: int,
        now: float,
        is_restored: bool = False,
    ) -> None:
        """Nodes keep their saved tables until the publisher has taken up the saved plan."""
        self.rules, self.journal = rules, Journal()
        self.rollout = Rollout(rules.node_timeout_seconds, self.journal, records, epoch, now)
        down = [node for node, ledger in self.rollout.ledgers.items() if ledger.is_down]
        self.mesh = MeshState(rules, self.journal, records, down, now)
        self.mesh.sources.sent_channels = partial(_sent_channels, self.rollout)
        holds = self.mesh.sources.channel_holds
        self.rollout.goals.retuning.reported = Reported(
            self.mesh.sources.tunings, holds.barred, holds.kept, self.mesh.addresses
        )
        self.revision = int(records.get(keys.REVISION, 0))
        self._snapshot = self.mesh.snapshot(self.revision)
        history = History(self.journal, records, self._snapshot.parts)
        pacing = Pacing(rules.search_seconds, self.journal, records)
        self.steering = Steering(pacing, self.journal, records)
        isolate = partial(FaultIsolation, self.mesh, self._changed)
        self.publisher = Publisher(
            history, pacing, self.steering, self._current, self._aim, isolate, self._pinned
        )
        self.holders = Holders(rules.node_timeout_seconds, self.journal, records, now)
        self._withdrawal = Withdrawal(self.rollout.goals.target, self.mesh.sources.drained)
        self._network: Network | None = None  # of the published plan
        self.traffic = TrafficMeter()
        self.faults = ReportedFaults()
        rate = rules.reports_per_second
        self._reports = TokenBucket(rate, rate * limits.REPORT_BURST_SECONDS)
        self._changes = TokenBucket(1 / RESTLESS_DELAY_SECONDS, RESTLESS_CHANGES)
        self._file_etag = records.get(keys.SCENARIO_FILE, b"").decode()
        self._counted_at, self._never_connected = (-1, -1), 0
        self._pins_revision = self.revision  # plans from this one on know of all pins and setbacks
        self._resume(is_restored, now)

    @property
    def has_current_plan(self) -> bool:
        published = self.publisher.published
        return published is not None and published.snapshot.revision == self.revision

    @property
    def is_settled(self) -> bool:
        return self.has_current_plan and self.publisher.has_targets and self.rollout.is_settled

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
        parts = self.rollout, self.mesh, self.traffic, self.holders, self._withdrawal
        return min(each.due_at for each in parts)

    def step(self, now: float) -> Batch:
        self.rollout.excuse_retuning_nodes(now)
        for node in self.holders.expire(now):
            self._accept_common_table(node, now)
        for node in self.rollout.presence.expire(now, self.mesh.is_in_service):
            self.rollout.write_off(node)
            if self.mesh.set_down(node, True):
                self._changed(f"node {node} down", now)
        for cause in self.rollout.pin_stuck_nodes(now):
            self._changed(cause, now)
            self._pins_revision = self.revision
        for cause in self.mesh.release(now):
            self._changed(cause, now)
        if self._withdrawal.is_due(now) and not self.has_current_plan:
            self.publisher.take_up_plan()
            if self._network:
                self._aim(self._network, {})
        publications, self.publisher.publications = self.publisher.publications, []
        for each in publications:
            if each.kind is Kind.REPAIR:
                self.mesh.suspects.note_planned(each.revision)
        # A new plan is saved by itself, so that publishing it waits for no table.
        tables = [] if publications else self._advance(now)
        for node, tunings, reason in self.rollout.goals.retuning.take_setbacks():
            self.mesh.keep_channels(node, tunings, reason, now)
            self._changed(f"node {node} keeps its channels", now)
            self._pins_revision = self.revision
        self.rollout.save()
        puts, deletes = self.journal.take()
        snapshot, declared = self._current(), self.mesh.sources.declared
        published, last_id = self.publisher.published, self.steering.last_id
        return Batch(puts, deletes, tables, snapshot, declared, published, publications, last_id)

    # What nodes say

    def report_topology(self, report: pb.ReportTopologyRequest, now: float) -> bool:
        """Whether it changed the scenario."""
        check_node_id(report.node.id, "node.id")
        self._admit_report(report.node.id, now)
        node, tuned = report.node.id, self.mesh.sources.tunings(report.node.id)
        change = self.mesh.report_topology(report, now)
        if self.mesh.sources.declared.is_contended and tuned != self.mesh.sources.tunings(node):
            self.rollout.goals.ordering.note(node)
        return self._reported(node, change, now)

    def report_demands(self, report: pb.ReportDemandsRequest, now: float) -> bool:
        check_node_id(report.node)
        self._admit_report(report.node, now)
        return self._reported(report.node, self.mesh.report_demands(report, now), now)

    def report_faults(self, report: pb.FaultReport, now: float) -> bool:
        """Whether there is work: a table may have been rejected for a fault that has gone."""
        check_node_id(report.node)
        self._admit_report(report.node, now)
        return self.faults.take(report) and self.rollout.hasten_retry(report.node, now)

    def report_radios(self, report: pb.RadioReport, now: float) -> bool:
        """Whether it changed the scenario."""
        check_node_id(report.node)
        self._admit_report(report.node, now)
        self.faults.take_radios(report)
        barred = (channel for radio in report.radios for channel in radio.barred_channels)
        return self._reported(report.node, self.mesh.bar_channels(report.node, barred, now), now)

    def claim_of(self, request: pb.SubscribeRequest) -> Issued | None:
        """The table that a subscriber says it runs."""
        check_node_id(request.node)
        ledger, table = self.rollout.ledgers.get(request.node), request.in_force
        known = ledger.find(table.epoch, table.version) if ledger else None
        return known if known and known.message() == table else checked_claim(request)

    def connect(self, node: str, claimed: Issued | None, now: float, caller: Caller) -> Holder:
        if self.rollout.presence.streams[node] >= limits.MAX_STREAMS_PER_NODE:
            limit = f"{limits.MAX_STREAMS_PER_NODE:,} streams"
            raise TooOftenError(f"{shown(node)} has reached the limit of {limit}")
        if node not in self.rollout.ledgers:
            check_count("node", len(self.rollout.ledgers) + 1, MAX_NODES, "subscribed nodes")
        ledger = self.rollout.ledgers.get(node)
        has_restarted = self.holders.is_new_instance(node, caller) or bool(
            ledger and (ledger.is_down or (ledger.in_force and not claimed))
        )
        known = ledger and claimed and ledger.find(claimed.epoch, claimed.version)
        runs = known.rank if known and claimed and known.table == claimed.table else NO_TABLE
        holder = self.holders.connect(node, caller, runs, now)
        # Another holder may still run an older table, so this one's word settles nothing.
        is_shared = len(self.holders.counted(node)) > 1
        self.rollout.connect(node, None if is_shared and runs > NO_TABLE else claimed, now)
        is_back = self.mesh.set_down(node, False)
        is_held = has_restarted and not holder.is_duplicate and self.mesh.note_restart(node, now)
        if is_back or is_held:
            self._changed(f"node {node} {'keeps restarting' if is_held else 'back'}", now)
        return holder

    def disconnect(self, node: str, holder: Holder, now: float) -> None:
        was_shared = len(self.holders.counted(node)) > 1
        self.holders.disconnect(node, holder, now)
        self.rollout.disconnect(node, now)
        if was_shared:
            self._accept_common_table(node, now)
        if node not in self.rollout.presence.streams:
            self.faults.forget(node)

    def acknowledge(self, answer: pb.AcknowledgeRequest, now: float, caller: Caller) -> bool:
        """Whether it is about a table that still matters."""
        node, version = answer.node, answer.version
        check_node_id(node)
        if (ledger := self.rollout.ledgers.get(node)) is None:
            raise refusal("node", f"unknown node {shown(node)}: it has not subscribed")
        if answer.epoch in (0, self.rollout.epoch) and not 0 < version <= ledger.version:
            raise refusal("version", f"no table {version} was sent to {shown(node)}")
        rejection = answer.error[: limits.MAX_REJECTION_CHARACTERS]
        if (issued := ledger.find(answer.epoch, version)) is None:
            return False
        self.holders.answer(node, caller, issued.rank, not rejection)
        if len(self.holders.counted(node)) > 1:
            if not rejection:
                self._accept_common_table(node, now)
                return True
            ledger.note_copies()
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
        self.holders.forget(node)
        self.faults.forget(node)
        self.mesh.declare(without_it)
        self.mesh.forget(node)
        self._changed(f"node {node} deleted", now)

    def set_drained(self, node: str, drained: bool, now: float) -> None:
        self.require_node(node)
        if self.mesh.set_drained(node, drained):
            self._changed(f"node {node} {'drained' if drained else 'undrained'}", now)

    def set_paused(self, paused: bool, now: float) -> None:
        if not paused:
            self.rollout.go_ahead()
        if paused != self.publisher.pacing.is_paused:
            self.publisher.pacing.is_paused = paused
            self.journal.flag(keys.PAUSED, paused)
            self._changed("paused" if paused else "resumed", now)

    def require_node(self, node: str) -> None:
        check_node_id(node)
        sources = self.mesh.sources
        others = self.rollout.ledgers, sources.demands, sources.drained
        if not (sources.knows(node) or any(node in each for each in others)):
            raise NotFoundError(f"unknown node {shown(node)}")

    def _accept_common_table(self, node: str, now: float) -> None:
        if (rank := self.holders.common_rank(node)) > NO_TABLE:
            self.rollout.answer(node, *rank, "", now)

    def _advance(self, now: float) -> list[Issued]:
        rollout, reporting = self.rollout, self.mesh.sources.topology

        def has_ended(demand: str) -> bool:
            """It has the id of a reported demand, and its node reports it no longer."""
            node, _, name = demand.rpartition("/")
            report = self.mesh.sources.demands.get(node)
            return node in reporting and not (report and any(d.id == name for d in report.demands))

        tables = rollout.advance(now, self.has_current_plan, has_ended)
        if published := self.publisher.published:
            absent = self.never_connected + rollout.counts[NODE_STATE_DISCONNECTED]
            self.traffic.look(rollout, published, self.is_settled and not absent, now)
        return tables

    def _resume(self, is_restored: bool, now: float) -> None:
        """Takes up the saved plan. One from a backup may be older than the tables in force."""
        latest, current = self.publisher.history.latest, self._snapshot
        if latest is None:
            self._changed("started", now)
            return
        if is_restored:
            self.steering.hold("backup restored")
        if is_restored or latest.record.version != self.publisher.history.version:
            self._changed("backup restored", now)
            return
        self.publisher.published = latest
        if latest.snapshot.revision != self.revision:
            self.publisher.pacing.changed("changes from before a restart", now)
            self._withdrawal.note_change(now)
        elif (latest.snapshot.header, latest.snapshot.parts) != (current.header, current.parts):
            self._changed("settings changed", now)

    def _aim(self, network: Network, amendments: Mapping[str, Amendment]) -> None:
        published, drained = self.publisher.published, self.mesh.sources.drained
        assert published
        planned, self._network = published.snapshot, network
        current = self._current() if planned.revision != self.revision else None
        network, amendments = self._withdrawal.applied(network, amendments, planned, current)
        listed = self.mesh.sources.declared.conflicts
        in_use = filter(self.rollout.may_carry, drained)
        draining = [link for node in in_use for link in self.mesh.working_links(node)]
        is_last_plan = self.publisher.due_at == math.inf
        self.rollout.aim(network, listed, published.record, is_last_plan, amendments, draining)
        if planned.revision >= self._pins_revision:
            self.rollout.go_around_pins()

    def _pinned(self) -> Pinned:
        """Under contention there are no cells for the planner to go around."""
        return Pinned() if self.mesh.sources.declared.is_contended else self.rollout.pinned()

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
            wait = OTHER_END_SECONDS + OTHER_END_SECONDS_FOR_A_NODE * len(self.mesh.parts)
            soon = wait * change.is_one_sided
            self._changed(change.cause, now, soon if is_pressing else RESTLESS_DELAY_SECONDS)
        return change is not None

    def _changed(self, cause: str, now: float, delay_seconds: float = 0.0) -> None:
        self.revision += 1
        self.journal.count(keys.REVISION, self.revision)
        self._withdrawal.note_change(now)
        self.publisher.pacing.changed(cause, now, delay_seconds)


def _sent_channels(rollout: Rollout, node: str) -> list[int]:
    """Those that it may be on by now."""
    ledger = rollout.ledgers.get(node)
    sent = ledger.sent if ledger and not ledger.is_rejecting else None
    return [each.channel for each in sent.message().tunings] if sent else []
