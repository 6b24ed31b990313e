"""What the tables in force carry over time, while a real daemon changes the plan of a live mesh."""

import argparse
import asyncio
import logging
import random
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from benchmarks import record
from benchmarks.record import Figures
from benchmarks.rig.figures import publish
from benchmarks.rig.metered_mesh import MeteredMesh
from benchmarks.rig.replicas import Replicas
from benchmarks.synthetic import random_scenario
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import OBJECTIVE_THROUGHPUT, Policy, Scenario
from jrcasd.formats.codec.plan import plan_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.planning import planners
from jrcasd.planning.options import Options

MESHES = "access-secondary", "uniform-secondary", "access-sinr", "uniform-sinr"
FAST_SECONDS, SLOW_SECONDS, SLOW_PART = 0.1, 1.0, 0.25
SEARCH_SECONDS, NODE_TIMEOUT_SECONDS, PATIENCE_SECONDS = 5, 5, 600
JITTER, JITTER_SECONDS, SETTLING_SECONDS = 0.15, 120, 60


class Trial:
    """Starts from the plan of one round, which is held, and in force."""

    def __init__(self, scenario: Scenario, replicas: Replicas, mesh: MeteredMesh) -> None:
        self.scenario, self.replicas, self.mesh = scenario, replicas, mesh
        self.notes: Figures = {}

    def planned(self, options: Options) -> Plan:
        network = network_of(self.scenario)
        return plan_message(network, planners.plan(network, options))

    async def start(self) -> None:
        self.first = await asyncio.to_thread(self.planned, Options(rounds=1))
        await self.replicas.ask(lambda operator: operator.apply_plan(self.first))

    async def better_plan(self) -> None:
        afresh = await asyncio.to_thread(self.planned, Options(SEARCH_SECONDS))
        self.mesh.start_trace()
        await self.replicas.ask(lambda operator: operator.release())
        plan = await self.mesh.settle(PATIENCE_SECONDS, until_idle=True)
        self.notes["of_scratch"] = plan.summary.value / afresh.summary.value

    async def new_objective(self) -> None:
        policy = Policy(objective=OBJECTIVE_THROUGHPUT)
        await self.replicas.ask(lambda operator: operator.update_policy(policy))

    async def drained_relay(self) -> None:
        await self.replicas.ask(lambda operator: operator.drain(self._busiest_relay()))

    async def unrelated_plan(self) -> None:
        other = await asyncio.to_thread(self.planned, Options(rounds=2, seed=1))
        self.mesh.start_trace()
        await self.replicas.ask(lambda operator: operator.apply_plan(other))

    async def deaf_relay(self) -> None:
        self.mesh.stall(self._busiest_relay())
        await self.new_objective()
        await asyncio.sleep(NODE_TIMEOUT_SECONDS)
        async with asyncio.timeout(PATIENCE_SECONDS):
            while not (status := await self.replicas.ask(lambda o: o.status())).rollout.settled:
                await asyncio.sleep(0.5)
        self.notes["of_plan"] = self.mesh.carried_mbps() / _in_the_air_mbps(
            await self.replicas.ask(lambda operator: operator.plan(status.revision))
        )

    async def jitter(self) -> None:
        await self.replicas.ask(lambda operator: operator.release())
        await self.mesh.settle(PATIENCE_SECONDS, until_idle=True)
        self.mesh.start_trace()
        rng, early_tables = random.Random(0), 0
        for second in range(JITTER_SECONDS):
            early_tables = self.mesh.table_changes if second <= SETTLING_SECONDS else early_tables
            self.mesh.report_with(lambda rate: rate * (1 + rng.uniform(-JITTER, JITTER)))
            await asyncio.sleep(1)
        minutes = (JITTER_SECONDS - SETTLING_SECONDS) / 60
        tables = self.mesh.table_changes - early_tables
        self.notes["tables_a_minute"] = tables / len(self.mesh.views) / minutes
        self.mesh.end_trace()

    def _busiest_relay(self) -> str:
        relayed: dict[str, float] = {}
        for path in (path for route in self.first.routes for path in route.paths):
            for node in path.nodes[1:-1]:
                relayed[node] = relayed.get(node, 0.0) + path.rate_mbps
        return max(relayed, key=relayed.__getitem__)


CHANGES: dict[str, Callable[[Trial], Awaitable[None]]] = {
    "better plan": Trial.better_plan,
    "new objective": Trial.new_objective,
    "drained relay": Trial.drained_relay,
    "unrelated plan": Trial.unrelated_plan,
    "deaf relay": Trial.deaf_relay,
    "jitter": Trial.jitter,
}
CASES = [f"better plan/{mesh}" for mesh in MESHES]
CASES += [f"{change}/{MESHES[at % 2 * 2]}" for at, change in enumerate([*CHANGES][1:])]


def _in_the_air_mbps(plan: Plan) -> float:
    return sum(p.rate_mbps for route in plan.routes for p in route.paths if len(p.nodes) > 1)


async def measure(case: str, nodes: int, directory: Path) -> Figures:
    change, layout, model = case.replace("-", "/").split("/")
    scenario = random_scenario(nodes, layout=layout, model=model, channels=6, radios=2)
    flags = "--time-limit", SEARCH_SECONDS, "--node-timeout", NODE_TIMEOUT_SECONDS
    async with Replicas(directory, scenario, *flags) as replicas:
        trial = Trial(scenario, replicas, mesh := MeteredMesh(scenario, replicas.addresses))
        await trial.start()
        async with mesh:
            await mesh.settle(PATIENCE_SECONDS)
            slow = random.Random(0).sample(sorted(mesh.views), round(SLOW_PART * nodes))
            for node in mesh.views:
                mesh.slow(node, SLOW_SECONDS if node in slow else FAST_SECONDS)
            mesh.start_trace()
            await CHANGES[change](trial)
            if not trial.notes:
                await mesh.settle(PATIENCE_SECONDS, until_idle=True)
    times, rates = mesh.traced()
    totals, (before, after) = rates.sum(axis=1), rates[[0, -1]]
    reference = totals[0] if change == "jitter" else min(totals[0], totals[-1])
    seconds = np.arange(0, times[-1] + 1)
    return trial.notes | {
        "before_mbps": totals[0],
        "after_mbps": totals[-1],
        "lowest": totals.min() / reference,
        "mean": np.diff(times) @ totals[:-1] / times[-1] / reference,
        "silenced": int(((before > 0) & (after > 0) & (rates.min(axis=0) < 1e-9)).sum()),
        "seconds": times[-1],
        "collisions_and_loops": len(mesh.collisions) + len(mesh.loops),
        "mbps_by_second": totals[np.searchsorted(times, seconds, "right") - 1].round(2).tolist(),
    }


def summary(cases: dict[str, Figures]) -> str:
    notes = {
        "of_scratch": "ends at {:.1%} of a plan from scratch",
        "of_plan": "ends carrying {:.1%} of its plan",
        "tables_a_minute": "{:.2f} tables a node in the second minute",
    }
    rows = [
        (
            name.split("/")[0],
            f"`{name.split('/')[1]}`",
            f"{each['before_mbps']:.4g} to {each['after_mbps']:.4g}",
            f"{each['lowest']:.1%}",
            f"{each['mean']:.1%}",
            each["silenced"],
            f"{each['seconds']:.0f} s",
            "".join(text.format(each[key]) for key, text in notes.items() if key in each),
        )
        for name, each in cases.items()
    ]
    headers = "change", "mesh", "Mb/s", "lowest", "mean", "silenced", "took", "note"
    broken = sum(each["collisions_and_loops"] for each in cases.values())
    return f"{record.table(headers, rows)}\n\nCollisions and loops: {broken}."


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.traffic", description=__doc__)
    parser.add_argument("only", nargs="*", metavar="PATTERN", help="these cases; saves nothing")
    parser.add_argument("--nodes", type=int, default=50, help="another size saves nothing")
    arguments, cases = parser.parse_args(), {}
    logging.getLogger("jrcas").setLevel(logging.CRITICAL)
    for case in CASES:
        if any(fnmatch(case, pattern) for pattern in arguments.only or ["*"]):
            with tempfile.TemporaryDirectory(prefix="jrcasd-traffic-") as directory:
                started = time.monotonic()
                cases[case] = asyncio.run(measure(case, arguments.nodes, Path(directory)))
            print(f"traffic: {case} took {time.monotonic() - started:.0f} s", flush=True)
            print(summary({case: cases[case]}).splitlines()[2], flush=True)
    if not cases:
        parser.error(f"the cases are: {', '.join(CASES)}")
    print(f"\n{summary(cases)}")
    if not arguments.only and arguments.nodes == parser.get_default("nodes"):
        publish("benchmarks.md", "traffic", {"cases": cases}, summary(cases))
    if any(each["collisions_and_loops"] for each in cases.values()):
        sys.exit("error: a change broke a promise")


if __name__ == "__main__":
    main()
