"""Gives the planner its jobs, one at a time, and publishes what comes of them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.control.publishing.history import History, Published
from jrcasd.control.publishing.jobs import Job, Kind, Outcome
from jrcasd.control.publishing.pacing import Pacing
from jrcasd.control.rollout.node_table import Amendment, Issued
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.formats.codec.plan import frame_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.network import Network


@dataclass(frozen=True)
class Publication:
    record: PlanRecord
    kind: Kind
    is_new: bool  # or the plan in force holds for a later revision too
    changed_at: float  # of the first change that it answers; infinite if none
    finished_at: float


class Publisher:
    def __init__(
        self,
        history: History,
        pacing: Pacing,
        current: Callable[[], Snapshot],
        aim: Callable[[Network, Mapping[str, Amendment]], None],
    ) -> None:
        """`aim` tells the rollout of a plan."""
        self.history, self.pacing = history, pacing
        self._current, self._aim = current, aim
        self.published: Published | None = None
        self.publications: list[Publication] = []  # not yet saved
        self.running: Job | None = None
        self.planner_error = ""
        self.has_targets = False  # the rollout knows the tables of the published plan
        self._has_adopted = False
        # What the planner holds: its scenario, that in its indexes, and parts yet to be published.
        self._told: Snapshot | None = None
        self._network: Network | None = None
        self._parts: dict[str, bytes] = {}

    @property
    def due_at(self) -> float:
        return self.pacing.due_at(self.published is not None)

    @property
    def stop_waiting_at(self) -> float:
        """When the running job has to make way for a repair."""
        is_searching = self.running and self.running.kind is Kind.IMPROVE
        return self.pacing.change_due_at if is_searching else math.inf

    def take_up_plan(self) -> None:
        """Works out the saved plan's tables here, for when the planner cannot do it soon."""
        if self.published and not self.has_targets:
            scenario, whole = self.published.scenario, {}
            for node, message in node_tables(scenario, self.published.plan).items():
                table = Issued.of(node, message).table
                whole[node] = Amendment(table.slots, {**table.routes}, {**table.backups})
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
            self.running = Job(Kind.ADOPT, latest.snapshot, plan=latest.plan.SerializeToString())
        elif choice := self.pacing.take(now, self.published is not None):
            kind, seconds = choice
            self._told = told if told and kind is Kind.IMPROVE else self._current()
            parts = self._told.parts_since(told) if told else None
            scenario = self._told if parts is None else parts
            self.running = Job(kind, scenario, self.published is None, seconds=seconds)
        return self.running

    def finish(self, outcome: Outcome | None, now: float, time: datetime) -> None:
        job, is_overtaken, self.running = self.running, now >= self.stop_waiting_at, None
        assert job
        if outcome is None:
            if not is_overtaken:
                self.pacing.searched()
        elif job.kind is Kind.IMPROVE and self.pacing.is_paused:
            self.lose_planner()  # it takes its new plan to be in force
        elif job.kind is Kind.ADOPT:
            network, self._parts = self._follow(outcome), outcome.parts
            if self.published and not self.has_targets:
                self.has_targets = True
                self._aim(network, outcome.amendments)
        else:
            self._publish(job, outcome, now, time)

    def fail(self, reason: str, now: float) -> None:
        assert self.running
        self.pacing.failed(self.running.kind, now)
        self.running, self.planner_error = None, reason
        self.lose_planner()
        self.take_up_plan()

    def _follow(self, outcome: Outcome) -> Network:
        if isinstance(outcome.network, Network):
            self._network = outcome.network
            self._network.index_links()
        else:
            assert self._network
            self._network = outcome.network.applied_to(self._network)
        return self._network

    def _publish(self, job: Job, outcome: Outcome, now: float, time: datetime) -> None:
        assert self._told
        history, network = self.history, self._follow(outcome)
        causes = self.pacing.succeeded(job.kind, outcome.is_trimmed, outcome.is_search_owed, now)
        if not self.pacing.failures:
            self.planner_error = ""
        record, revision = PlanRecord(), self._told.revision
        if is_new := outcome.is_new or job.is_first:
            record.CopyFrom(outcome.record)
            record.version, record.revision = history.version + 1, revision
            record.time.FromDatetime(time)
            usual = "a better plan was found" if job.kind is Kind.IMPROVE else "replanned"
            record.cause = str(causes) or usual
        else:
            record.CopyFrom(history.records[history.version])
            record.summary.CopyFrom(outcome.record.summary)
        head = Plan(version=record.version, revision=revision, summary=record.summary)
        head.frame.CopyFrom(frame_message(network.frame))
        parts, self._parts = self._parts | outcome.parts, {}
        self.published = history.add(self._told, head.SerializeToString(), parts, record)
        self.has_targets = self._has_adopted = True
        self._aim(network, outcome.amendments)
        self.publications.append(Publication(record, job.kind, is_new, causes.since, now))
