"""Gives the planner its jobs, one at a time, and publishes what comes of them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.control.errors import NotNowError
from jrcasd.control.publishing.fault_isolation import FaultIsolation
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.control.publishing.history import History, Published
from jrcasd.control.publishing.jobs import Job, Kind, Outcome, Refusal
from jrcasd.control.publishing.pacing import Pacing
from jrcasd.control.publishing.steering import Order, Steering
from jrcasd.control.rollout.node_table import Amendment, Issued
from jrcasd.control.rollout.pins import Pinned
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.formats.codec.plan import frame_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.network import Network

FAILURES_BEFORE_TRIALS = 2


@dataclass(frozen=True)
class Publication:
    record: PlanRecord
    kind: Kind
    revision: int
    is_new: bool  # or the plan in force holds for a later revision too
    changed_at: float  # of the first change that it answers; infinite if none
    finished_at: float


class Publisher:
    def __init__(
        self,
        history: History,
        pacing: Pacing,
        steering: Steering,
        current: Callable[[], Snapshot],
        aim: Callable[[Network, Mapping[str, Amendment]], None],
        isolate: Callable[[], FaultIsolation],
        pinned: Callable[[], Pinned],
    ) -> None:
        """`aim` tells the rollout of a plan."""
        self.history, self.pacing, self.steering = history, pacing, steering
        self._current, self._aim, self._isolate = current, aim, isolate
        self._pinned = pinned
        self._isolation: FaultIsolation | None = None
        self.published: Published | None = None
        self.publications: list[Publication] = []  # not yet saved
        self.running: Job | None = None
        self._order: Order | None = None  # that the running job carries out
        self.planner_error = ""
        self.has_targets = False  # the rollout knows the tables of the published plan
        self._has_adopted = False
        # What the planner holds: its scenario, that in its indexes, and parts yet to be published.
        self._told: Snapshot | None = None
        self._network: Network | None = None
        self._parts: dict[str, bytes] = {}

    @property
    def due_at(self) -> float:
        return -math.inf if self._due_order else self.pacing.due_at(self.published is not None)

    @property
    def stop_waiting_at(self) -> float:
        """When the running job has to make way for a repair, or for the operator."""
        if not (self.running and self.running.kind is Kind.IMPROVE):
            return math.inf
        return -math.inf if self._due_order or self.pacing.is_held else self.pacing.change_due_at

    @property
    def _due_order(self) -> Order | None:
        """It waits for the repair of earlier changes, so that it is judged by today's mesh."""
        order, published = self.steering.order, self.published
        is_due = order and published and published.snapshot.revision >= order.revision
        return order if is_due else None

    def take_up_plan(self) -> None:
        """Works out the saved plan's tables here, for when the planner cannot do it soon."""
        if self.published and not self.has_targets:
            scenario, whole = self.published.scenario, {}
            for node, message in node_tables(scenario, self.published.plan).items():
                table = Issued.of(node, message).table
                whole[node] = Amendment(
                    table.slots,
                    {**table.routes},
                    {**table.backups},
                    table.tunings,
                    table.next_hop_radios,
                )
            self.has_targets = True
            self._aim(network_of(scenario), whole)

    def lose_planner(self) -> None:
        self._told = None

    def next_job(self, now: float) -> Job | None:
        """It must end in `finish` or `fail` before the next is asked for."""
        latest, told = self.history.latest, self._told
        if latest and not told:
            if self._has_adopted and now < self.due_at:
                return None
            self._told, self._has_adopted = latest.snapshot, True
            self.running = Job(Kind.ADOPT, latest.snapshot, plan=latest.wire)
        elif order := self._due_order:
            self._order, self.running = order, Job(Kind.APPLY, {}, choice=order.choice)
        elif choice := self.pacing.take(now, self.published is not None):
            kind, seconds = choice
            self._told = told if told and kind is Kind.IMPROVE else self._current()
            if self._isolation and kind is Kind.TRIAL:
                self._told = self._isolation.trial(self._told.revision, now)
            # After a failure a repair starts from the whole scenario, as a trial does.
            is_whole = kind is Kind.TRIAL or (kind is Kind.REPAIR and self.pacing.failures)
            parts = self._told.parts_since(told) if told and not is_whole else None
            scenario = self._told if parts is None else parts
            is_first, asks = self.published is None, self.steering.needs_approval
            self.running = Job(kind, scenario, is_first, seconds=seconds, needs_approval=asks)
        if self.running and (pinned := self._pinned()).nodes:
            self.running = replace(self.running, pinned=pinned)
        return self.running

    def finish(self, outcome: Outcome | Refusal | None, now: float, time: datetime) -> None:
        job, is_overtaken, self.running = self.running, now >= self.stop_waiting_at, None
        order, self._order = self._order, None
        assert job
        if job.kind is Kind.TRIAL:
            self._end_trial("", now)
        elif outcome is None:
            if not is_overtaken:
                self.pacing.searched()
        elif isinstance(outcome, Refusal):
            assert order
            self.steering.refused(order, outcome)
        elif job.kind is Kind.IMPROVE and outcome.is_new and not self._may_improve:
            self.lose_planner()  # it takes its new plan to be in force
        elif job.kind is Kind.ADOPT:
            network, self._parts = self._follow(outcome), outcome.parts
            if self.published and not self.has_targets:
                self.has_targets = True
                self._aim(network, outcome.amendments)
        else:
            published = self._publish(job, outcome, order, now, time)
            if order:
                self.steering.carried_out(order, published.record)
            elif job.kind is Kind.IMPROVE and job.needs_approval:
                self.steering.offer(outcome.candidate, published, time)

    def fail(self, reason: str, now: float) -> None:
        assert self.running
        if (kind := self.running.kind) is Kind.TRIAL:
            self.running = None
            self._end_trial(reason, now)
            return
        self.pacing.failed(kind, now)
        is_lasting = self.pacing.failures >= FAILURES_BEFORE_TRIALS
        if is_lasting and kind in (Kind.REPAIR, Kind.TRIM) and not self._isolation:
            self._isolation = self._isolate()
            self._end_isolation_if_over(now)
        if self.running.kind is not Kind.IMPROVE and (order := self._order or self.steering.order):
            error = NotNowError(f"the planner failed, so the plan was not applied: {reason}")
            self.steering.answer(order, error)
        self.running, self._order, self.planner_error = None, None, reason
        self.lose_planner()
        self.take_up_plan()

    def _end_trial(self, failure: str, now: float) -> None:
        assert self._isolation
        self.lose_planner()
        self._isolation.note(failure)
        self._end_isolation_if_over(now)

    def _end_isolation_if_over(self, now: float) -> None:
        assert self._isolation
        self.pacing.is_isolating = not self._isolation.is_over
        if self._isolation.is_over:
            if self._isolation.set_aside(now):
                self.pacing.retry_now()
            self._isolation = None

    @property
    def _may_improve(self) -> bool:
        return not (self.pacing.is_paused or self.pacing.is_held or self.steering.needs_approval)

    def _follow(self, outcome: Outcome) -> Network:
        if isinstance(outcome.network, Network):
            self._network = outcome.network
            self._network.index_links()
        else:
            assert self._network
            self._network = outcome.network.applied_to(self._network)
        return self._network

    def _publish(
        self, job: Job, outcome: Outcome, order: Order | None, now: float, time: datetime
    ) -> Published:
        assert self._told
        history, network = self.history, self._follow(outcome)
        causes = self.pacing.succeeded(job.kind, outcome.is_trimmed, outcome.is_search_owed, now)
        if not self.pacing.failures:
            self.planner_error = ""
        record, revision = PlanRecord(), self._told.revision
        if is_new := outcome.is_new or job.is_first or order is not None:
            record.CopyFrom(outcome.record)
            record.version, record.revision = history.version + 1, revision
            record.time.FromDatetime(time)
            usual = "a better plan was found" if job.kind is Kind.IMPROVE else "replanned"
            chosen = order and order.cause + ", repaired to fit" * outcome.is_repaired
            record.cause = chosen or str(causes) or usual
        else:
            record.CopyFrom(history.records[history.version])
            record.summary.CopyFrom(outcome.record.summary)
        head = Plan(version=record.version, revision=revision, summary=record.summary)
        head.frame.CopyFrom(frame_message(network.frame))
        parts, self._parts = self._parts | outcome.parts, {}
        self.published = history.add(self._told, head.SerializeToString(), parts, record)
        self.has_targets = self._has_adopted = True
        self._aim(network, outcome.amendments)
        self.publications.append(Publication(record, job.kind, revision, is_new, causes.since, now))
        return self.published
