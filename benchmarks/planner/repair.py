"""A real daemon under a stream of changes: how fast it repairs, and what that costs."""

import asyncio
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import suite
from benchmarks.planner import quality, trial
from benchmarks.planner.events import Events
from benchmarks.planner.trial import Figures
from benchmarks.rig.replicas import Replicas
from benchmarks.rig.usage import cpu_seconds, planner_pid
from jrcas import Operator
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcas.v1.status_pb2 import PLANNER_STATE_IDLE
from jrcasd.emulation.daemon_process import DaemonProcess
from jrcasd.formats.codec.plan import plan_of
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.planning import planners
from jrcasd.planning.problem import Problem
from jrcasd.verify import require_valid

EVENTS = {
    "access-secondary": 200,
    "study-sinr-k3i2-throughput": 200,
    "study-secondary-k15i10-fair": 200,
    "study-sinr-k15i10-fair": 200,
    "scale-1000-access": 60,
    "scale-1000": 60,
}
PAUSE_SECONDS = 0.1  # so that each change finds the background search running
_QUIET_SECONDS = 2.0
_PATIENCE_SECONDS = 600.0


def measure(name: str) -> Figures:
    scenario = read_scenario(suite.scenario_file(name))
    search_seconds = quality.SMALL_BUDGET_Y * suite.yardstick_seconds()
    return run(scenario, EVENTS[name], search_seconds)


def run(scenario: Scenario, events: int, search_seconds: float, *flags: object) -> Figures:
    async def with_daemon(folder: Path) -> tuple[Figures, Scenario]:
        settings = "--time-limit", search_seconds, "--flap-hold", 0, *flags
        async with Replicas(folder, scenario, *settings) as replicas:
            return await asyncio.to_thread(_drive, await replicas.leader(), scenario, events)

    planners.warm_up()
    with tempfile.TemporaryDirectory() as folder:
        figures, changed = asyncio.run(with_daemon(Path(folder)))
    if len(scenario.nodes) <= quality.SMALL_NODES:
        figures["scratch_value"] = trial.optimize(network_of(changed), search_seconds)["value"]
    return figures


def _drive(daemon: DaemonProcess, scenario: Scenario, count: int) -> tuple[Figures, Scenario]:
    with Operator(daemon.address, timeout_seconds=_PATIENCE_SECONDS) as operator:
        operator.plan(1)
        _wait_until_idle(operator)
        events = Events(scenario, operator)
        outcomes = [_one_repair(operator, events) for _ in range(count)]
        _wait_until_idle(operator)
        links = [each for each in outcomes if each["kind"] == "link lost"]
        kinds = sorted({each["kind"] for each in outcomes})
        return {
            "nodes": len(scenario.nodes),
            "events": count,
            "seconds": _percentiles([each["seconds"] for each in outcomes]),
            "seconds_by_kind": {
                kind: _percentiles([each["seconds"] for each in outcomes if each["kind"] == kind])
                for kind in kinds
            },
            "link_moved": float(np.median([each["moved"] for each in links])),
            "link_kept": float(np.median([each["kept"] for each in links])),
            "link_starved": sum(each["starved"] for each in links),
            "last_repair_value": outcomes[-1]["value"],
            "settled_value": operator.plan().summary.value,
            "quiet_cores": _cores_in_use(daemon),
        }, operator.scenario()


def _one_repair(operator: Operator, events: Events) -> Figures:
    time.sleep(PAUSE_SECONDS)
    before = operator.plan()
    event = events.next(before)
    started = time.monotonic()
    after = operator.plan(event.send())
    seconds = time.monotonic() - started

    network = network_of(operator.scenario())
    plan = plan_of(network, after)
    require_valid(network, plan)
    served = {route.demand for route in before.routes if route.rate_mbps}
    routes = zip(network.demands.ids, plan.routes, Problem(network).routable, strict=True)
    old, new = _cells(before), _cells(after)
    return {
        "kind": event.kind,
        "seconds": seconds,
        "moved": max(len(old - new), len(new - old)) / len(old),
        "value": after.summary.value,
        "kept": after.summary.value / before.summary.value if before.summary.value else 0.0,
        "starved": sum(
            name in served for name, route, routable in routes if routable and not route.rate_mbps
        ),
    }


def _cells(plan: Plan) -> set[tuple[tuple[str, str, str, int], int]]:
    grants = (((g.source, g.target, g.flavor, g.channel), g.slots) for g in plan.grants)
    return {(where, slot) for where, slots in grants for slot in slots}


def _percentiles(seconds: list[float]) -> list[float]:
    return [float(each) for each in np.percentile(seconds, [50, 95])]


def _wait_until_idle(operator: Operator) -> None:
    deadline, idle = time.monotonic() + _PATIENCE_SECONDS, 0
    while idle < 3:  # it may be idle for a moment between a repair and the search that follows
        if time.monotonic() > deadline:
            raise TimeoutError("the daemon's planner never came to rest")
        time.sleep(0.1)
        idle = idle + 1 if operator.status(counts_only=True).planner == PLANNER_STATE_IDLE else 0


def _cores_in_use(daemon: DaemonProcess) -> float:
    pids = [pid for pid in (daemon.pid, planner_pid(daemon)) if pid]
    before = sum(map(cpu_seconds, pids))
    time.sleep(_QUIET_SECONDS)
    return (sum(map(cpu_seconds, pids)) - before) / _QUIET_SECONDS
