"""Runs one term's controller: saves what it changes, and only then lets anyone hear of it."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime

from jrcas.v1 import status_pb2 as pb
from jrcasd.control.controller import Batch, Controller
from jrcasd.control.publishing.jobs import Job, Kind, Outcome
from jrcasd.control.publishing.publisher import Publication
from jrcasd.control.status import status_of
from jrcasd.server.metrics import Metrics
from jrcasd.server.notifier import Notifier
from jrcasd.server.rpc.mailboxes import Mailboxes
from jrcasd.server.store import LeadershipLostError, Store, StoreError
from jrcasd.server.workers.planner_process import PlannerProcess
from jrcasd.server.workers.planner_protocol import PlannerError

log = logging.getLogger(__name__)

STORE_RETRY_SECONDS = 1.0
_PLANNER_STATES = {
    None: pb.PLANNER_STATE_IDLE,
    Kind.ADOPT: pb.PLANNER_STATE_STARTING,
    Kind.REPAIR: pb.PLANNER_STATE_REPAIRING,
    Kind.TRIM: pb.PLANNER_STATE_REPAIRING,
    Kind.TRIAL: pb.PLANNER_STATE_REPAIRING,
    Kind.APPLY: pb.PLANNER_STATE_REPAIRING,
    Kind.IMPROVE: pb.PLANNER_STATE_IMPROVING,
}


class Leader:
    """Whoever changes `controller` calls `wake`. Readers see `saved`, never what might be lost."""

    saved: Batch

    def __init__(
        self,
        name: str,
        controller: Controller,
        store: Store,
        planner: PlannerProcess,
        metrics: Metrics,
    ) -> None:
        self.controller, self.mailboxes = controller, Mailboxes()
        self.editing = asyncio.Lock()  # of the declared scenario
        self.store_error = ""
        self._name, self._store, self._planner, self._metrics = name, store, planner, metrics
        self._progress = Notifier()  # of changes to `saved` and `store_error`, and of the end
        self._end_reason = ""
        self._work, self._is_woken = Notifier(), False
        self._steps_begun = self._steps_saved = 0
        self._rests_until = -math.inf
        self._raising_epoch = asyncio.Lock()
        self._unsettled_since = self._rolling_out_since = math.inf

    async def start(self) -> None:
        await self._step()

    async def run(self) -> None:
        """Until cancelled, or a LeadershipLostError."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_planning())
            while True:
                await asyncio.sleep(0)  # even if neither the wait nor the step has to
                await self._work.until_due(self._step_due_at)
                await self._step()

    def wake(self) -> None:
        self._is_woken = True
        self._work.notify()

    def end(self, reason: str) -> None:
        self._end_reason = reason
        self._progress.notify()
        self.mailboxes.close(reason)

    async def until(self, is_so: Callable[[], object]) -> None:
        """For a condition on `saved`. Raises LeadershipLostError if the term ends first."""
        await self._progress.until(lambda: is_so() or self._end_reason)
        if not is_so():
            raise LeadershipLostError(self._end_reason)

    def require_store(self) -> None:
        if self._end_reason:
            raise LeadershipLostError(self._end_reason)
        if self.store_error:
            raise StoreError(
                f"changes are refused while the state cannot be saved: {self.store_error}"
            )

    async def save(self) -> int:
        """Waits until all that has changed so far is saved, and returns the revision."""
        revision, steps = self.controller.revision, self._steps_begun
        if self.controller.journal:
            steps += 1
            self.wake()
        elif self._steps_saved == steps:
            return revision
        await self.until(lambda: self._steps_saved >= steps or self.store_error)
        if self._steps_saved < steps:
            outlook = "The change takes effect if the store recovers before a restart"
            raise StoreError(f"the change could not be saved: {self.store_error}. {outlook}")
        return revision

    async def outrank(self, epoch: int) -> None:
        """A node refuses the tables of an epoch below that of the one it holds."""
        async with self._raising_epoch:
            if epoch > self.controller.rollout.epoch:
                self.controller.rollout.epoch = await self._store.raise_epoch(epoch)

    def status(self, with_nodes: bool) -> pb.Status:
        controller, published = self.controller, self.saved.published
        status = status_of(controller, with_nodes)
        status.leader, status.store_error = self._name, self.store_error
        status.revision = self.saved.snapshot.revision
        status.planner = self._planner_state()
        status.planner_error = self._planner.start_error or controller.publisher.planner_error
        if status.proposal.id > self.saved.last_proposal_id:  # a restart could give it to another
            status.ClearField("proposal")
        status.rollout.settled &= published is controller.publisher.published
        if not status.rollout.settled:
            status.rollout.unsettled_seconds = max(0.0, time.monotonic() - self._unsettled_since)
        if published:
            status.plan_version = published.record.version
            status.plan_revision = published.snapshot.revision
            status.summary.CopyFrom(published.record.summary)
            status.counts.unserved_demands = published.record.unserved_demands
            status.counts.missed_guarantees = published.record.missed_guarantees
            status.missed_guarantees.extend(published.record.first_missed_guarantees)
        return status

    def _planner_state(self) -> pb.PlannerState.ValueType:
        if not self._planner.ready.is_set():
            return pb.PLANNER_STATE_STARTING
        job = self.controller.publisher.running
        if job is None and self.controller.publisher.due_at < math.inf:  # between two jobs
            return _PLANNER_STATES[
                Kind.IMPROVE if self.controller.has_current_plan else Kind.REPAIR
            ]
        return _PLANNER_STATES[job.kind if job else None]

    def _step_due_at(self) -> float:
        if self.controller.publisher.publications:  # such a step is short, and somebody waits
            return -math.inf
        return max(self._rests_until, -math.inf if self._is_woken else self.controller.due_at)

    async def _step(self) -> None:
        self._is_woken, now = False, time.monotonic()
        batch = self.controller.step(now)
        # Calls get at least as much time as the rollout, and changes gather meanwhile.
        self._rests_until = now + 2 * (time.monotonic() - now)
        self._steps_begun += 1
        self._work.notify()
        self._note_settling(batch, now)
        if batch.puts or batch.deletes:
            await self._commit(batch)
        self.saved, self._steps_saved = batch, self._steps_begun
        for issued in batch.tables:
            self.mailboxes.deliver(issued)
        for publication in batch.publications:
            self._announce(publication)
        self._progress.notify()

    async def _commit(self, batch: Batch) -> None:
        while True:
            try:
                await self._store.commit(batch.puts, batch.deletes)
            except StoreError as error:
                if isinstance(error, LeadershipLostError) or self._steps_begun == 1:
                    raise
                if str(error) != self.store_error:
                    log.error("cannot save the state: %s", error)
                self.store_error = str(error)
                self._metrics.error("store")
                self._progress.notify()
                await asyncio.sleep(STORE_RETRY_SECONDS)
            else:
                if self.store_error:
                    log.info("the state can be saved again")
                self.store_error = ""
                return

    def _note_settling(self, batch: Batch, now: float) -> None:
        is_settled = self.controller.is_settled
        self._unsettled_since = math.inf if is_settled else min(self._unsettled_since, now)
        starts = (each.changed_at for each in batch.publications if each.is_new)
        self._rolling_out_since = min([self._rolling_out_since, *starts])
        if self.controller.rollout.is_settled and self._rolling_out_since < math.inf:
            self._metrics.rollout_duration.observe(now - self._rolling_out_since)
            self._rolling_out_since = math.inf

    def _announce(self, publication: Publication) -> None:
        record, metrics = publication.record, self._metrics
        if publication.changed_at < math.inf:
            metrics.repair_latency.observe(time.monotonic() - publication.changed_at)
        if publication.kind is Kind.REPAIR:
            seconds = time.monotonic() - publication.finished_at
            metrics.repair_stage_duration.labels("store").observe(seconds)
        if publication.is_new:
            moved = max(record.cells_added, record.cells_removed)
            metrics.plans.labels(publication.kind).inc()
            metrics.cells_moved.inc(moved)
            fields = {
                "version": record.version,
                "revision": record.revision,
                "cause": record.cause,
                "value": record.summary.value,
                "cells_moved": moved,
            }
            log.info("plan published", extra=fields)

    async def _keep_planning(self) -> None:
        publisher, starts = self.controller.publisher, self._planner.starts
        while True:
            await self._planner.ready.wait()
            if not self._planner.ready.is_set():
                continue
            if starts != self._planner.starts:
                starts = self._planner.starts
                publisher.lose_planner()
            if job := publisher.next_job(time.monotonic()):
                await self._carry_out(job)
                self.wake()
            else:
                await self._work.until_due(lambda: publisher.due_at)

    async def _carry_out(self, job: Job) -> None:
        started, publisher, metrics = time.monotonic(), self.controller.publisher, self._metrics
        interruption = asyncio.create_task(self._interrupt_when_due())
        try:
            outcome = await self._planner.run(job, len(self.controller.mesh.parts))
        except PlannerError as error:
            log.error("planning failed", extra={"job": job.kind, "reason": error.reason})
            metrics.error(error.kind)
            publisher.fail(error.reason, time.monotonic())
        else:
            now = time.monotonic()
            if job.kind is not Kind.ADOPT:
                metrics.solve_duration.labels(job.kind).observe(now - started)
            if isinstance(outcome, Outcome) and job.kind is Kind.REPAIR and not job.is_first:
                queue, inside = started - publisher.pacing.changed_at, outcome.stage_seconds
                outside = {
                    "queue": max(0.0, queue),
                    "transfer": now - started - sum(inside.values()),
                }
                for stage, seconds in (inside | outside).items():
                    metrics.repair_stage_duration.labels(stage).observe(seconds)
            publisher.finish(outcome, now, datetime.now(UTC))
        finally:
            interruption.cancel()

    async def _interrupt_when_due(self) -> None:
        await self._work.until_due(lambda: self.controller.publisher.stop_waiting_at)
        self._planner.stop_waiting()
