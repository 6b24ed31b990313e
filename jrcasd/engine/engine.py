"""Carries out jobs: plans, verifies, and works out the tables.

A change goes parts -> NetworkDelta -> PlanDelta -> verifier -> parts and amendments. One that no
delta can express builds the network anew. After an error the engine must adopt a plan again.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

from jrcas.v1 import plan_pb2
from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.control.publishing.jobs import Job, Kind, Outcome
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.engine.plan_encoder import Encoded, PlanEncoder
from jrcasd.engine.resident_scenario import ResidentScenario
from jrcasd.engine.trim import trim
from jrcasd.formats.codec.plan import plan_of, summary_message
from jrcasd.model.delta import NetworkDelta, PlanDelta
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Objective
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner, SearchResult
from jrcasd.verify import Verifier

_OWED_ROUNDS = 2  # of a search that has no time of its own


class Background(Protocol):
    """Where a search runs, on a copy of the engine's state."""

    def start(self, search: Callable[[], SearchResult | None]) -> None: ...

    def wait(self) -> bool:
        """Until the search has ended, or (false) another job is due."""

    def result(self) -> SearchResult | None: ...

    def cancel(self) -> None: ...


class _Search(NamedTuple):
    network: Network
    start: Plan
    seconds: float


class Engine:
    _scenario: ResidentScenario

    def __init__(
        self, options: Options, min_gain: float, replanner: Replanner, background: Background
    ) -> None:
        self._options, self._min_gain = options, min_gain
        self._replanner, self._background = replanner, background
        self._encoder = PlanEncoder()
        self._plan: Plan | None = None
        self._verifier: Verifier | None = None  # none for an adopted plan
        self._search: _Search | None = None
        self._is_trimmed = False
        self._stage_seconds: dict[str, float] = {}
        self._stage_started = 0.0

    def run(self, job: Job) -> Outcome | None:
        """None where there is nothing to publish. Raises InvalidPlanError for a wrong plan."""
        self._stage_seconds, self._stage_started = {}, time.monotonic()
        if job.kind is Kind.IMPROVE:
            return self._improve(job.seconds)
        if job.is_first or job.kind is Kind.ADOPT:
            self._encoder = PlanEncoder()
        parts = job.scenario
        if job.kind is Kind.TRIM and self._plan and parts == {}:
            self._end_search()
            same = self._outcome(NetworkDelta.none(self._scenario.network), self._plan, Encoded())
            return replace(same, is_trimmed=True)
        if job.kind is Kind.REPAIR and isinstance(parts, dict):
            is_whole_due = job.is_first or self._is_trimmed
            if not is_whole_due and (outcome := self._repair(parts)):
                return outcome
        self._end_search()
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
        if not (self._replanner.can_repair and (delta := self._scenario.update(parts))):
            return None
        self._end_stage("apply")
        change = self._replanner.repair(self._scenario.network, delta)
        return self._amend(delta, change, parts)

    def _start_over(self, job: Job, old: Network | None) -> Outcome:
        network, plan, started = self._scenario.network, self._plan, time.monotonic()
        self._is_trimmed = False
        if job.kind is Kind.ADOPT:
            plan = plan_of(network, plan_pb2.Plan.FromString(job.plan))
            self._replanner.adopt(network, plan)
        elif job.kind is Kind.TRIM and old and plan and old.frame == network.frame:
            plan = planners.finished(network, trim(old, plan, network), started)
            self._replanner.adopt(network, plan)
            self._is_trimmed = True
        else:  # also for a trim, if a new frame leaves nothing to keep
            options = replace(self._options, rounds=self._options.rounds or 1)
            plan = self._replanner.replan(network, options)
        self._end_stage("plan")
        # An adopted plan is in force already. What is made of it will be verified whole.
        self._verifier = None if job.kind is Kind.ADOPT else Verifier(network, plan)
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
        record = PlanRecord(
            cells_added=encoded.cells_added,
            cells_removed=encoded.cells_removed,
            cells=len(plan.schedule),
            summary=summary_message(plan.summary),
            unserved_demands=_unserved(plan),
        )
        self._end_stage("encode")
        return Outcome(
            network,
            encoded.parts,
            encoded.amendments,
            record,
            encoded.is_new,
            self._is_trimmed,
            self._replanner.is_search_owed,
            self._stage_seconds,
        )

    def _improve(self, seconds: float) -> Outcome | None:
        """A search goes on while changes are repaired. Its plan is then repaired for them too."""
        network, plan, replanner = self._scenario.network, self._plan, self._replanner
        assert plan
        if not (self._search and self._search.seconds == seconds):
            self._end_search()
            rounds = self._options.rounds or (None if seconds else _OWED_ROUNDS)
            options = replace(self._options, time_limit_seconds=seconds, rounds=rounds)
            self._background.start(lambda: replanner.search(options))
            self._search = _Search(network, plan, seconds)
        if not self._background.wait():
            return None
        search, self._search = self._search, None
        if not (found := self._background.result()):
            return None
        is_better = _is_worth_it(network, search.start, found.plan, self._min_gain)
        if search.network is not network:
            if not is_better:
                return None
            found = replanner.rebased(found, search.network, network)
            is_better = _is_worth_it(network, plan, found.plan, self._min_gain)
        if is_better:
            new = found.plan
        else:
            bounds = plan.summary.upper_bound, found.plan.summary.upper_bound
            bound = min((each for each in bounds if each is not None), default=None)
            new = replace(plan, summary=replace(plan.summary, upper_bound=bound))
        replanner.adopt(network, new, found.certificates)
        if not is_better and plan.summary.gap - new.summary.gap < self._min_gain:
            return None
        return self._amend(NetworkDelta.none(network), PlanDelta.between(plan, new, network), {})

    def _end_search(self) -> None:
        self._background.cancel()
        self._search = None

    def _end_stage(self, stage: str) -> None:
        started, self._stage_started = self._stage_started, time.monotonic()
        self._stage_seconds[stage] = self._stage_started - started


def _unserved(plan: Plan) -> int:
    return sum(bool(route.unserved_reason) for route in plan.routes)


def _is_worth_it(network: Network, old: Plan, new: Plan, min_gain: float) -> bool:
    """Whether the gain pays for changing tables."""
    before, after, factor = old.summary, new.summary, 1 + min_gain + 1e-9
    if after.value > before.value * factor:
        return True
    # The fair objective also cares for what lies above the smallest share.
    if network.policy.objective is not Objective.FAIR or after.value < before.value * (1 - 1e-9):
        return False
    if _unserved(new) != _unserved(old):
        return _unserved(new) < _unserved(old)
    return after.throughput_mbps > before.throughput_mbps * factor
