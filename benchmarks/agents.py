"""Whether one daemon keeps up with thousands of subscribed agents that report every few seconds."""

import argparse
import asyncio
import contextlib
import gc
import logging
import multiprocessing
import random
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import uvloop

from benchmarks import record
from benchmarks.rig.figures import publish
from benchmarks.rig.meshes import access_mesh
from benchmarks.rig.replicas import Replicas
from benchmarks.rig.usage import counted, cpu_seconds, resident_mib
from jrcas import Agent, Operator
from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcas.v1.scenario_pb2 import Demand, Link
from jrcasd.emulation.daemon_process import DaemonProcess
from jrcasd.emulation.views import Neighbourhood, views_of
from jrcasd.emulation.world import allow_many_files

JITTER = 0.03  # of every rate, so that no report equals the one before
STARTS_AT_ONCE = 250
PATIENCE_SECONDS = 300.0
STATUS_PAUSE_SECONDS = 0.1
FULL_STATUS_EVERY = 10


async def _accept(_: NodeTable) -> None:
    """A driver without radios."""


def _offer(
    agent: Agent, view: Neighbourhood, jitter: Callable[[], float], reports: int = 2
) -> None:
    links = [
        Link(source=link.source, target=link.target, capacity_mbps=link.capacity_mbps * jitter())
        for link in view.links
    ]
    agent.report_topology(view.node, links)
    if reports > 1:
        agent.report_demands(
            Demand(id=d.id, source=d.source, target=d.target, rate_mbps=d.rate_mbps * jitter())
            for d in view.demands
        )


async def _keep_reporting(
    agent: Agent, view: Neighbourhood, reports: int, period: float, end: float
) -> list[float]:
    """How long after it was due each round of reports was answered."""
    rng, waits = random.Random(f"{view.node.id} {reports}"), []
    due = time.monotonic() + rng.uniform(0, period)
    while max(due, time.monotonic()) < end:
        await asyncio.sleep(due - time.monotonic())
        _offer(agent, view, lambda: rng.uniform(1 - JITTER, 1 + JITTER), reports)
        await agent.reported()
        waits.append(time.monotonic() - due)
        due += period
    return waits


def _time_status(address: str, seconds: float) -> dict[bool, list[float]]:
    """By `counts_only`. It runs in a process of its own, where the agents cannot delay it."""
    waits: dict[bool, list[float]] = {True: [], False: []}
    end = time.monotonic() + seconds
    with Operator(address) as operator:
        while (start := time.monotonic()) < end:
            counts_only = len(waits[True]) < FULL_STATUS_EVERY * len(waits[False])
            operator.status(counts_only=counts_only)
            waits[counts_only].append(time.monotonic() - start)
            time.sleep(STATUS_PAUSE_SECONDS)
    return waits


async def _settled(replicas: Replicas, agents: int) -> None:
    while True:
        status = await replicas.ask(lambda operator: operator.status(counts_only=True))
        if status.rollout.settled and status.counts.in_sync == agents:
            return
        await asyncio.sleep(0.5)


async def _totals(daemon: DaemonProcess) -> dict[str, float]:
    return {
        "seconds": time.monotonic(),
        "daemon_cpu_seconds": cpu_seconds(daemon.pid),
        "agents_cpu_seconds": time.process_time(),
        "reports": await counted(daemon, "jrcas_reports_total"),
        "solves": await counted(daemon, "jrcas_solve_duration_seconds_count"),
        "tables_sent": await counted(daemon, "jrcas_tables_sent_total"),
    }


class Crowd:
    def __init__(
        self, daemon: DaemonProcess, views: dict[str, Neighbourhood], prober: Executor
    ) -> None:
        self._daemon, self._views, self._prober = daemon, views, prober
        self._agents = {
            node: Agent(node, daemon.address, [_accept], report_seconds=3600) for node in views
        }
        self._running: list[asyncio.Task[None]] = []

    async def join(self) -> None:
        for wave in range(0, len(self._views), STARTS_AT_ONCE):
            nodes = list(self._views)[wave : wave + STARTS_AT_ONCE]
            for node in nodes:
                _offer(self._agents[node], self._views[node], lambda: 1.0)
                self._running.append(asyncio.create_task(self._agents[node].run()))
            for node in nodes:
                await self._agents[node].reported()

    async def report(self, reports: int, period: float, seconds: float) -> dict[str, Any]:
        daemon, agents, views = self._daemon, self._agents, self._views
        before, end = await _totals(daemon), time.monotonic() + seconds
        status = asyncio.wrap_future(self._prober.submit(_time_status, daemon.address, seconds))
        waits = await asyncio.gather(
            *(_keep_reporting(agents[node], views[node], reports, period, end) for node in views)
        )
        after = await _totals(daemon)
        senders = len(views) + (reports > 1) * sum(bool(view.demands) for view in views.values())
        return {name: after[name] - before[name] for name in after} | {
            "offered_per_second": senders / period,
            "connected": sum(agent.connected for agent in agents.values()),
            "daemon_mib": resident_mib(daemon.pid),
            "report_ms": _spread([wait for of_agent in waits for wait in of_agent]),
            "counts_ms": _spread((await status)[True]),
            "status_ms": _spread((await status)[False]),
        }

    async def leave(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)


async def measure(nodes: int, period: float, seconds: float, directory: Path) -> dict[str, Any]:
    scenario = access_mesh(nodes)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as prober:
        async with (
            asyncio.timeout(PATIENCE_SECONDS + 2 * seconds),
            Replicas(directory, scenario, "--time-limit", 0) as replicas,
            contextlib.AsyncExitStack() as cleanup,
        ):
            (daemon,) = replicas.daemons
            prober.submit(_time_status, daemon.address, 0)  # its imports are not to be timed
            while not daemon.logged("plan published"):
                await asyncio.sleep(0.1)
            crowd, start = Crowd(daemon, views_of(scenario), prober), time.monotonic()
            cleanup.push_async_callback(crowd.leave)
            await crowd.join()
            await _settled(replicas, nodes)
            joined_seconds = time.monotonic() - start
            print(f"{nodes} agents run their tables after {joined_seconds:.0f} s", flush=True)
            gc.freeze()  # scanning all agents' objects is a pause that no router would have
            phases = [await crowd.report(reports, period, seconds) for reports in (1, 2)]
    setting = {"nodes": nodes, "period_seconds": period, "seconds": seconds}
    return setting | {"joined_seconds": joined_seconds, "phases": phases}


def _spread(seconds: list[float]) -> list[float]:
    return [1000 * float(each) for each in np.percentile(seconds, [50, 99])]


def _column(phase: dict[str, Any]) -> dict[str, str]:
    def spread(name: str) -> str:
        return "{:,.0f} ms, {:,.0f} ms".format(*phase[name])

    answered = phase["reports"] / phase["seconds"]
    cores = (phase[f"{who}_cpu_seconds"] / phase["seconds"] for who in ("daemon", "agents"))
    return {
        "reports answered a second": f"{answered:,.0f} of {phase['offered_per_second']:,.0f}",
        "wait for the answer: median, 99th percentile": spread("report_ms"),
        "status, counts only": spread("counts_ms"),
        "status with every node": spread("status_ms"),
        "solves, tables sent": f"{phase['solves']:.0f}, {phase['tables_sent']:.0f}",
        "agents connected at the end": f"{phase['connected']:,}",
        "cores used by the daemon, by the agents": "{:.2f}, {:.2f}".format(*cores),
        "the daemon's memory, without its planner": f"{phase['daemon_mib']:,.0f} MiB",
    }


def summary(figures: dict[str, Any]) -> str:
    one, both = map(_column, figures["phases"])
    title = f"{figures['nodes']:,} agents report every {figures['period_seconds']:g} s"
    rows = [(name, one[name], both[name]) for name in one]
    return (
        f"{record.table([title, 'links', 'links and demands'], rows)}\n\n"
        "Real agents in one process on the same machine, each with its own connection and no TLS. "
        "Each round of reports is one request of `StreamReports`. "
        f"All ran their first tables after {figures['joined_seconds']:.0f} s. Each column lasts "
        f"{figures['seconds']:g} s, with {JITTER:.0%} of jitter on every rate. Waits count from "
        "when a report was due, so they include the agents' own backlog."
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.agents", description=__doc__)
    parser.add_argument("--nodes", type=int, default=5000)
    parser.add_argument("--period", type=float, default=5, help="seconds between reports")
    parser.add_argument("--seconds", type=float, default=20, help="how long each load lasts")
    arguments = parser.parse_args()
    logging.getLogger("jrcas").setLevel(logging.CRITICAL)
    allow_many_files()
    with tempfile.TemporaryDirectory(prefix="jrcasd-agents-") as directory:
        run = measure(arguments.nodes, arguments.period, arguments.seconds, Path(directory))
        figures = uvloop.run(run)
    print(text := summary(figures))
    publish("benchmarks.md", "agents", figures, text)


if __name__ == "__main__":
    main()
