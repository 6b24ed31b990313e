"""Carries out jobs: plans, verifies, and works out the tables.

A change goes parts -> NetworkDelta -> PlanDelta -> verifier -> parts and amendments. One that no
delta can express builds the network anew. After an error the engine must adopt a plan again.
"""

import time
from dataclasses import replace

from jrcas.v1 import plan_pb2
from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.control.publishing.jobs import Candidate, Choice, Job, Kind, Outcome, Refusal
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.engine.fit import fitted
from jrcasd.engine.improver import Background, Improver
from jrcasd.engine.pinning.replanner import PinnedReplanner
from jrcasd.engine.plan_encoder import Encoded, PlanEncoder
from jrcasd.engine.proposal import figures_of
from jrcasd.engine.resident_scenario import ResidentScenario
from jrcasd.engine.trim import can_trim
from jrcasd.formats.codec.plan import missed_guarantees, plan_of, summary_message
from jrcasd.model.delta import NetworkDelta, PlanDelta
from jrcasd.model.errors import InputError
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning import planners
from jrcasd.planning.missed_guarantees import missed_priorities
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import Verifier, find_faults, require_valid

_MOST_NAMED = 20  # of the missed guarantees, in each plan's record


class Engine:
    _scenario: ResidentScenario

    def __init__(
        self, options: Options, min_gain: float, replanner: Replanner, background: Background
    ) -> None:
        self._options, self._replanner = options, PinnedReplanner(replanner)
        self._improver = Improver(options, min_gain, self._replanner, background)
        self._encoder = PlanEncoder()
        self._plan: Plan | None = None
        self._verifier: Verifier | None = None  # none for an adopted plan
        self._is_trimmed = False
        self._stage_seconds: dict[str, float] = {}
        self._stage_started = 0.0

    def run(self, job: Job) -> Outcome | Refusal | None:
        """None where there is nothing to publish. Raises InvalidPlanError for a wrong plan."""
        self._stage_seconds, self._stage_started = {}, time.monotonic()
        if self._replanner.pin(job.pinned):
            self._improver.cancel()
        if job.kind is Kind.IMPROVE:
            return self._improve(job)
        if job.choice:
            return self._apply(job.choice)
        if job.is_first or job.kind is Kind.ADOPT:
            self._encoder = PlanEncoder()
        parts = job.scenario
        if job.kind is Kind.TRIM and self._plan and parts == {} and not job.pinned.nodes:
            self._improver.cancel()
            same = self._outcome(NetworkDelta.none(self._scenario.network), self._plan, Encoded())
            return replace(same, is_trimmed=True)
        if job.kind is Kind.REPAIR and isinstance(parts, dict):
            is_whole_due = job.is_first or self._is_trimmed
            if not is_whole_due and (outcome := self._repair(parts)):
                return outcome
        self._improver.cancel()
        old = self._scenario.network if self._plan else None
        self._scenario = (
            ResidentScenario(parts)
            if isinstance(parts, Snapshot)
            else self._scenario.with_parts(parts)
        )
        self._end_stage("apply")
        return self._start_over(job, old)

    def prepare(self) -> None:
        """For a quiet moment: what the next repair would otherwise begin with."""
        if self._plan and not self._is_trimmed:
            self._replanner.prepare()
            self._verifier = self._verifier or Verifier(self._scenario.network, self._plan)
            self._scenario.network.index_links()

    def _repair(self, parts: dict[str, bytes]) -> Outcome | None:
        old, plan = self._scenario.network, self._plan
        if not (plan and self._replanner.can_repair and (delta := self._scenario.update(parts))):
            return None
        self._end_stage("apply")
        change = self._replanner.repair(self._scenario.network, delta, old, plan)
        return self._amend(delta, change, parts)

    def _start_over(self, job: Job, old: Network | None) -> Outcome:
        network, plan, started = self._scenario.network, self._plan, time.monotonic()
        self._is_trimmed = False
        if job.kind is Kind.ADOPT:
            plan = plan_of(network, plan_pb2.Plan.FromString(job.plan))
            self._replanner.adopt(network, plan)
        elif job.kind is Kind.TRIM and old and plan and can_trim(old, network):
            plan = planners.finished(network, self._replanner.trimmed(old, plan, network), started)
            self._replanner.adopt(network, plan)
            self._is_trimmed = True
        elif job.is_first and job.scenario == {} and plan and not find_faults(network, plan):
            plan = self._replanner.around(network, plan)  # from a backup, and nothing has changed
            self._replanner.adopt(network, plan)
        else:  # also for a trim, if a new frame leaves nothing to keep
            options = replace(self._options, rounds=self._options.rounds or 1)
            plan = self._replanner.replan(network, options)
        return self._replace(plan, is_in_force=job.kind is Kind.ADOPT)

    def _apply(self, choice: Choice) -> Outcome | Refusal:
        assert self._plan
        scenario = self._scenario.with_parts({})  # without the rows of what is absent
        missed = missed_priorities(self._scenario.network, self._plan)
        try:
            plan, is_repaired = fitted(choice, scenario, self._plan, missed, self._replanner)
        except InputError as error:
            return Refusal(error.violations)
        self._improver.cancel()
        self._scenario, self._is_trimmed = scenario, False
        self._replanner.adopt(scenario.network, plan)
        return replace(self._replace(plan), is_search_owed=True, is_repaired=is_repaired)

    def _replace(self, plan: Plan, is_in_force: bool = False) -> Outcome:
        network = self._scenario.network
        self._end_stage("plan")
        # What is made of a plan that is in force already will be verified whole.
        self._verifier = None if is_in_force else Verifier(network, plan)
        self._plan = plan
        self._end_stage("verify")
        # Without what it has cached, which is slower to send than to work out.
        bare = replace(network, nodes=replace(network.nodes))
        return self._outcome(bare, plan, self._encoder.whole(self._scenario, plan))

    def _amend(self, delta: NetworkDelta, change: PlanDelta, parts: dict[str, bytes]) -> Outcome:
        assert self._plan
        network = self._scenario.network
        self._end_stage("plan")
        if self._verifier:
            self._verifier.apply(delta, change)
        else:
            self._verifier = Verifier(network, change.applied_to(self._plan, network))
        plan = self._plan = self._verifier.plan
        self._end_stage("verify")
        return self._outcome(delta, plan, self._encoder.change(self._scenario, plan, change, parts))

    def _outcome(self, network: Network | NetworkDelta, plan: Plan, encoded: Encoded) -> Outcome:
        missed = missed_guarantees(self._scenario.network, plan)
        record = PlanRecord(
            cells_added=encoded.cells_added,
            cells_removed=encoded.cells_removed,
            cells=0 if self._scenario.network.is_contended else len(plan.schedule),
            summary=summary_message(plan.summary),
            unserved_demands=plan.unserved,
            missed_guarantees=len(missed),
            first_missed_guarantees=missed[:_MOST_NAMED],
        )
        self._end_stage("encode")
        return Outcome(
            network,
            encoded.parts,
            dict(encoded.amendments),
            record,
            encoded.is_new,
            self._is_trimmed,
            self._replanner.is_search_owed,
            self._stage_seconds,
        )

    def _improve(self, job: Job) -> Outcome | None:
        network, plan = self._scenario.network, self._plan
        assert plan
        if not self._improver.wait(network, plan, job.seconds):
            return None
        new, candidate = None, None
        if job.needs_approval:
            new, better, is_new = self._improver.proposed(network, plan)
            candidate = self._candidate(new, better, is_new) if better else None
        elif not (new := self._improver.improved(network, plan)):
            return None
        change = PlanDelta.between(plan, new, network)
        return replace(self._amend(NetworkDelta.none(network), change, {}), candidate=candidate)

    def _candidate(self, plan: Plan, better: Plan, is_new: bool) -> Candidate:
        """The encoder goes there and back, so the cost is what publishing would count."""
        scenario, network = self._scenario, self._scenario.network
        require_valid(network, better)
        change = self._encoder.change(
            scenario, better, PlanDelta.between(plan, better, network), ()
        )
        self._encoder.change(scenario, plan, PlanDelta.between(better, plan, network), ())
        return Candidate(change.parts, figures_of(network, plan, better, change), is_new)

    def _end_stage(self, stage: str) -> None:
        started, self._stage_started = self._stage_started, time.monotonic()
        self._stage_seconds[stage] = self._stage_started - started
