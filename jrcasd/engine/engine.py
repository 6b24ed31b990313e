"""Carries out jobs: plans, verifies, and works out the tables. It runs in its own process."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from jrcas.v1 import plan_pb2
from jrcas.v1.scenario_pb2 import Scenario
from jrcas.v1.status_pb2 import PlanRecord
from jrcasd.control.publishing.jobs import Baseline, Job, Kind, Outcome
from jrcasd.control.publishing.plan_wire import Pieces, PlanWriter
from jrcasd.control.publishing.targets import Targets
from jrcasd.engine.trim import trim
from jrcasd.formats.codec.plan import plan_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Objective
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import InvalidPlanError, Verifier


@dataclass(frozen=True)
class _Known:
    wires: Baseline
    scenario: Scenario
    network: Network
    plan: Plan
    version: int
    targets: Targets


class Engine:
    def __init__(
        self,
        options: Options,
        min_gain: float,
        new_replanner: Callable[[], Replanner] = Replanner,
    ) -> None:
        self._options, self._min_gain, self._new_replanner = options, min_gain, new_replanner
        self._replanner = new_replanner()
        self._verifier, self._writer = Verifier(), PlanWriter()
        self._base: _Known | None = None
        self._offered: _Known | None = None  # the last outcome, which may have been published
        self._adopted: Plan | None = None  # what the replanner takes to be in force

    def run(self, job: Job, should_stop: Callable[[], bool] = lambda: False) -> Outcome | None:
        """None where there is nothing to publish. Raises InvalidPlanError for a wrong plan."""
        base = self._base = self._recall(job.baseline)
        if job.kind is Kind.IMPROVE:
            assert base
            better = self._improve(base, job.seconds, should_stop)
            return self._offer(job, base.scenario, base.network, better) if better else None
        if job.kind is Kind.ADOPT:
            assert base
            self._adopt(base)
            whole = base.targets.since(Targets(), base.scenario)
            return Outcome(_bare(base.network), base.wires.plan, b"", whole, is_trimmed=False)
        scenario = Scenario.FromString(job.scenario)
        network = network_of(scenario)
        # A new frame leaves nothing to keep.
        if job.kind is Kind.TRIM and base and base.network.frame == network.frame:
            plan = base.plan
            if job.scenario != base.wires.scenario:
                started = time.monotonic()
                plan = planners.finished(network, trim(base.network, plan, network), started)
            return self._offer(job, scenario, network, plan, is_trimmed=True)
        self._adopt(base)
        self._adopted = None
        options = replace(self._options, rounds=self._options.rounds or 1)
        self._adopted = self._replanner.repair(network, options)
        return self._offer(job, scenario, network, self._adopted)

    def _recall(self, wires: Baseline | None) -> _Known | None:
        if wires is None:
            return None
        for known in self._offered, self._base:
            if known and known.wires == wires:
                return known
        scenario = Scenario.FromString(wires.scenario)
        message, network = plan_pb2.Plan.FromString(wires.plan), network_of(scenario)
        targets = Targets.of(scenario, Pieces.of(message))
        return _Known(wires, scenario, network, plan_of(network, message), message.version, targets)

    def _adopt(self, base: _Known | None) -> None:
        if base is None:
            self._replanner = self._new_replanner()
        elif self._adopted is not base.plan:
            self._replanner.adopt(base.network, base.plan)
        self._adopted = base.plan if base else None

    def _improve(self, base: _Known, seconds: float, stop: Callable[[], bool]) -> Plan | None:
        self._adopt(base)
        options = replace(self._options, time_limit_seconds=seconds, should_stop=stop)
        plan = self._replanner.improve(options)
        is_wanted = not stop() and is_worth_it(base.network, base.plan, plan, self._min_gain)
        return plan if is_wanted else None

    def _offer(
        self, job: Job, scenario: Scenario, network: Network, plan: Plan, is_trimmed: bool = False
    ) -> Outcome:
        if faults := self._verifier.find_faults(network, plan):
            raise InvalidPlanError(faults)
        (message, pieces), base = self._writer.write(network, plan), self._base
        before = base.targets if base and job.is_baseline_in_force else Targets()
        targets = Targets.of(scenario, pieces)
        difference = targets.since(before, scenario)
        is_same = base and job.is_baseline_in_force and difference.is_same_plan
        message.version = base.version if base and is_same else job.version
        message.revision = job.revision
        wires = Baseline(job.scenario, message.SerializeToString())
        self._offered = _Known(wires, scenario, network, plan, message.version, targets)
        record = PlanRecord(
            version=message.version,
            revision=job.revision,
            cells_added=difference.cells_added,
            cells_removed=difference.cells_removed,
            cells=len(plan.schedule),
            summary=message.summary,
            unserved_demands=unserved(plan),
        )
        return Outcome(
            _bare(network), wires.plan, record.SerializeToString(), difference, is_trimmed
        )


def _bare(network: Network) -> Network:
    """Without what it has cached, which is slower to send than to work out."""
    return replace(network, nodes=replace(network.nodes))


def unserved(plan: Plan) -> int:
    return sum(bool(route.unserved_reason) for route in plan.routes)


def is_worth_it(network: Network, old: Plan, new: Plan, min_gain: float) -> bool:
    """Whether the gain pays for changing tables."""
    before, after, factor = old.summary, new.summary, 1 + min_gain + 1e-9
    if after.value > before.value * factor:
        return True
    # The fair objective also cares for what lies above the smallest share.
    if network.policy.objective is not Objective.FAIR or after.value < before.value * (1 - 1e-9):
        return False
    if unserved(new) != unserved(old):
        return unserved(new) < unserved(old)
    return after.throughput_mbps > before.throughput_mbps * factor
