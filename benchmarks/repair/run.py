"""One series of changes on one daemon, timed as a client sees it."""

import asyncio
import gc
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import grpc
from google.protobuf.json_format import MessageToDict

from benchmarks import checker
from benchmarks.checker.mesh import Mesh
from benchmarks.record import Figures
from benchmarks.repair.events import LINK_LOST, Events
from benchmarks.repair.subscribers import subscribed
from benchmarks.rig.usage import samples
from jrcas import ControllerError, Operator
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcas.v1.status_pb2 import PLANNER_STATE_IDLE, PLANNER_STATE_IMPROVING, Status
from jrcasd.emulation.daemon_process import DaemonProcess
from jrcasd.formats.codec.scenario import write_scenario

_STAGE_METRIC = "jrcas_repair_stage_duration_seconds"
_PAUSE_SECONDS, _PAUSE_WITHOUT_SEARCH_SECONDS = 0.3, 0.05
_POLL_SECONDS, _PATIENCE_SECONDS = 0.02, 600.0
_NO_SUCH_PLAN = 2**62
_CHECKED_NODES = 10_000  # in all the plans that the checker reads, so a sample in large meshes


def run(scenario: Scenario, events: int, search_seconds: float) -> tuple[Figures, Scenario]:
    """The figures of each event, and the scenario that the last one left."""

    async def with_daemon(folder: Path) -> "_Series":
        write_scenario(file := folder / "scenario.json", scenario)
        flags = "--scenario", file, "--time-limit", search_seconds, "--flap-hold", 0
        # Thousands of subscribers take long to connect, and none is to count as down meanwhile.
        patience = "--node-timeout", _PATIENCE_SECONDS
        async with DaemonProcess(folder, *flags, *patience) as daemon:
            await daemon.wait_for("ready")
            return await asyncio.to_thread(drive, daemon)

    def drive(daemon: DaemonProcess) -> "_Series":
        with Operator(daemon.address, timeout_seconds=_PATIENCE_SECONDS) as operator:
            operator.plan(1)
            with subscribed(daemon.address, [node.id for node in scenario.nodes]) as received:
                series = _Series(daemon, operator, received, scenario)
                series.play(events, bool(search_seconds))
                return series

    with tempfile.TemporaryDirectory(prefix="jrcasd-repair-") as folder:
        series = asyncio.run(with_daemon(Path(folder)))
    for changed, plan in series.to_check:  # only now, when it takes no core from the daemon
        checker.require_valid(MessageToDict(changed), MessageToDict(plan))
    for outcome, changed, dropped in series.dropped:
        outcome["starved"] = len(dropped & Mesh(MessageToDict(changed)).routable())
    changed, last = series.to_check[-1]
    figures = {"events": series.outcomes, "checked": len(series.to_check)}
    return figures | {"last_value": last.summary.value}, changed


class _Series:
    def __init__(
        self,
        daemon: DaemonProcess,
        operator: Operator,
        received: Callable[[], list[tuple[str, int]]],
        scenario: Scenario,
    ) -> None:
        self._daemon, self._operator, self._received = daemon, operator, received
        self._events, self._nodes = Events(scenario, operator), len(scenario.nodes)
        self._plan = Plan()
        self.outcomes: list[Figures] = []
        self.to_check: list[tuple[Scenario, Plan]] = []
        self.dropped: list[tuple[Figures, Scenario, set[str]]] = []

    def play(self, count: int, is_searching: bool) -> None:
        self._wait_until_idle()
        for number in range(count):
            self._one_event(_PAUSE_SECONDS if is_searching else _PAUSE_WITHOUT_SEARCH_SECONDS)
            if number % -(-count * self._nodes // _CHECKED_NODES) == 0:
                self.to_check.append((self._operator.scenario(), self._plan))
        self._wait_until_idle()
        self.to_check.append((self._operator.scenario(), self._operator.plan()))

    def _one_event(self, pause_seconds: float) -> None:
        stages = self._stage_totals()
        while True:  # until no plan of the search comes between
            if self._settled().plan_version != self._plan.version:
                self._plan = self._operator.plan()
            self._received()
            time.sleep(pause_seconds)
            if (status := self._status()).plan_version == self._plan.version:
                break
        before, event = self._plan, self._events.next(self._plan)
        gc.disable()
        started = time.monotonic()
        ended, version = self._published(event.send())
        gc.enable()
        self._settled()
        nodes = {node for node, plan_version in self._received() if plan_version <= version}
        fetched = time.monotonic()
        after = self._plan = self._operator.plan(version=version)
        outcome: Figures = {
            "kind": event.kind,
            "seconds": ended - started,
            "fetch_seconds": time.monotonic() - fetched,
            "found_search": status.planner == PLANNER_STATE_IMPROVING,
            "nodes": len(nodes),
            "kept": after.summary.value / before.summary.value if before.summary.value else 0.0,
            "starved": 0,
            "stages": self._stage_totals() - stages,
        }
        self.outcomes.append(outcome)
        if event.kind == LINK_LOST and (dropped := _served(before) - _served(after)):
            self.dropped.append((outcome, self._operator.scenario(), dropped))

    def _published(self, revision: int) -> tuple[float, int]:
        """When the plan for this revision was out, and its version.

        GetPlan waits for the revision before it looks for the version, so asking for one that
        does not exist waits without polling or a transfer. WatchPlans would not do: it is silent
        when a change leaves the plan as it is.
        """
        while True:
            try:
                self._operator.plan(revision, version=_NO_SUCH_PLAN)
            except ControllerError as error:
                if error.code != grpc.StatusCode.NOT_FOUND:
                    raise
            now = time.monotonic()
            if (status := self._status()).plan_revision >= revision:
                return now, status.plan_version

    def _status(self) -> Status:
        status = self._operator.status(counts_only=True)
        if status.planner_error:
            raise RuntimeError(f"the daemon could not plan: {status.planner_error}")
        return status

    def _settled(self, must_be_idle: bool = False) -> Status:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            status = self._status()
            if status.counts.disconnected or status.counts.down:
                raise ConnectionError(f"subscribers have lost their streams:\n{status.counts}")
            is_settled = status.rollout.settled and status.counts.in_sync == self._nodes
            if is_settled and (status.planner == PLANNER_STATE_IDLE or not must_be_idle):
                return status
            time.sleep(_POLL_SECONDS)
        raise TimeoutError("the daemon never came to rest")

    def _wait_until_idle(self) -> None:
        for _ in range(3):  # it may be idle for a moment between a repair and its search
            time.sleep(0.1)
            self._settled(must_be_idle=True)

    def _stage_totals(self) -> Counter[tuple[str, str]]:
        """By stage and "sum" or "count". Empty for a daemon that does not export them."""
        totals = {
            (each.labels["stage"], part): each.value
            for each in samples(self._daemon)
            if (part := each.name.removeprefix(f"{_STAGE_METRIC}_")) in ("sum", "count")
        }
        return Counter(totals)


def _served(plan: Plan) -> set[str]:
    return {route.demand for route in plan.routes if route.rate_mbps}
