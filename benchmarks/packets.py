"""Real packets through examples/dozen.json: iperf3 against the plan, the outage after a cut with
and without a controller, and iperf3 across a change of plan.

Needs root. Writes its tables into docs/emulation.md. Name parts to run only those.
"""

import asyncio
import contextlib
import dataclasses
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from benchmarks import record
from benchmarks.record import Figures
from jrcas import Operator
from jrcas.v1.plan_pb2 import Plan, Route
from jrcas.v1.scenario_pb2 import (
    ALGORITHM_NAIVE,
    ALGORITHM_OPTIMIZE,
    OBJECTIVE_THROUGHPUT,
    Policy,
    Scenario,
)
from jrcasd.emulation.air import EmulatedAir
from jrcasd.emulation.daemon_process import DaemonProcess
from jrcasd.emulation.medium import play
from jrcasd.emulation.netns.addressing import ready_for_packets
from jrcasd.emulation.netns.host import check_machine
from jrcasd.emulation.netns.measuring import flow_along, routes_to_try, try_demands
from jrcasd.emulation.netns.mesh import PacketMesh
from jrcasd.emulation.netns.probes import UdpFlow, count_for, flowing, pinging
from jrcasd.formats.codec.scenario import read_scenario, write_scenario
from jrcasd.model.arrays import Floats

IPERF_SECONDS = 10
PING_INTERVAL_SECONDS = 0.02
PATIENCE_SECONDS = 300
RESUME_SECONDS = 3
RETURN_SECONDS = 3  # for the agents to take a restored link back into use
INTERVAL_SECONDS, MARGIN_SECONDS = 0.5, 4
DRAIN_SECONDS = 2  # for the queues that a change has filled
CHANGES = {
    "naive to optimize": ({"algorithm": ALGORITHM_NAIVE}, Policy(algorithm=ALGORITHM_OPTIMIZE)),
    "fair to throughput": ({}, Policy(objective=OBJECTIVE_THROUGHPUT)),
}

Link: TypeAlias = tuple[str, str]


def dozen(**policy: Any) -> Scenario:
    scenario = read_scenario(record.ROOT / "examples/dozen.json")
    scenario.policy.MergeFrom(Policy(**policy))
    return ready_for_packets(scenario)


@contextlib.asynccontextmanager
async def settled(scenario: Scenario) -> AsyncIterator[tuple[DaemonProcess, PacketMesh, Plan]]:
    with tempfile.TemporaryDirectory() as directory:
        write_scenario(path := Path(directory, "scenario.json"), scenario)
        async with (
            DaemonProcess(Path(directory), "--scenario", path, "--time-limit", 3) as daemon,
            PacketMesh(scenario, daemon.address) as mesh,
        ):
            yield daemon, mesh, await mesh.settle(PATIENCE_SECONDS, until_idle=True)


def faults(mesh: PacketMesh) -> Figures:
    return {"collisions": len(mesh.collisions), "missed_seconds": mesh.taps.missed_seconds}


async def steady(single_path: bool) -> Figures:
    """The cut is on the second hop of the first demand's main path."""
    async with settled(dozen(single_path=single_path)) as (_, mesh, plan):
        whole = await try_demands(mesh, plan, IPERF_SECONDS)
        route = plan.routes[0]

        async def cut_and_settle() -> None:
            mesh.cut_link(*max(route.paths, key=lambda path: path.rate_mbps).nodes[1:3])
            await mesh.settle(PATIENCE_SECONDS)

        (outage_seconds,) = await silences(mesh, [route.demand], cut_and_settle, RESUME_SECONDS)
        plan = await mesh.settle(PATIENCE_SECONDS, until_idle=True)
        cut = await try_demands(mesh, plan, IPERF_SECONDS)
    return {
        "whole": [dataclasses.asdict(trial) for trial in whole],
        "cut": [dataclasses.asdict(trial) for trial in cut],
        "outage_seconds": outage_seconds,
        **faults(mesh),
    }


async def silences(
    mesh: PacketMesh, demands: list[str], event: Callable[[], Awaitable[None]], patience: float
) -> list[float | None]:
    """The longest gap between the answers to a ping along each demand, from before the event until
    they have come for a second after it. None if they do not within `patience` seconds."""
    async with contextlib.AsyncExitStack() as stack:
        ends = ([mesh.hosts[end] for end in mesh.ends(demand)] for demand in demands)
        answers = [
            await stack.enter_async_context(pinging(source, target, PING_INTERVAL_SECONDS))
            for source, target in ends
        ]

        async def until_answered() -> float:
            wanted = time.time() + 1
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1 + patience):
                    while not all(times and times[-1] > wanted for times in answers):
                        await asyncio.sleep(0.05)
            return wanted

        await until_answered()
        await event()
        wanted = await until_answered()
    return [
        max(later - earlier for earlier, later in pairwise(times))
        if times[1:] and times[-1] > wanted
        else None
        for times in answers
    ]


def links_of(route: Route) -> set[Link]:
    return {(min(hop), max(hop)) for path in route.paths for hop in pairwise(path.nodes)}


def served_without(air: EmulatedAir, plan: Plan, link: Link) -> set[str]:
    """The demands that the tables still deliver, by the fluid medium."""
    air.cut = {n for n, key in enumerate(air.network.link_keys) if set(key[:2]) == set(link)}
    return {each.demand for each in play(air, plan).demands if each.delivered_mbps > 1e-9}


async def failover() -> Figures:
    """With the controller killed, cuts each link in use in turn."""
    async with settled(dozen(single_path=True, protect=True)) as (daemon, mesh, plan):
        with Operator(daemon.address) as operator:
            tables = [(await asyncio.to_thread(operator.table, node)).sent for node in mesh.views]
        daemon.kill()
        routes = routes_to_try(mesh, plan)
        ends = {route.demand: mesh.ends(route.demand) for route in plan.routes if route.paths}
        gaps = {}
        for link in sorted({link for route in routes for link in links_of(route)}):

            async def cut(link: Link = link) -> None:
                mesh.cut_link(*link)

            await asyncio.sleep(RETURN_SECONDS)
            hit = [route.demand for route in routes if link in links_of(route)]
            gaps[link] = dict(zip(hit, await silences(mesh, hit, cut, RESUME_SECONDS), strict=True))
            mesh.restore_link(*link)
    air, cuts = EmulatedAir(mesh.network, tables), []
    for link, silent in gaps.items():
        served = {ends[demand] for demand in served_without(air, plan, link)}
        for demand, gap in silent.items():
            protected = {ends[demand], ends[demand][::-1]} <= served
            cuts.append(
                {
                    "link": "-".join(link),
                    "demand": demand,
                    "protected": protected,
                    "silence_seconds": gap,
                }
            )
    return {"links": len(gaps), "cuts": cuts, **faults(mesh)}


async def across_change(
    mesh: PacketMesh, plan: Plan, controller: str, policy: Policy, margin_seconds: float
) -> Figures:
    """Offers the rates of `plan` while the policy changes, and for a margin before and after."""
    flows = [flow_along(mesh, route) for route in routes_to_try(mesh, plan)]
    for flow in flows:
        flow.split, flow.interval_seconds = not mesh.network.policy.single_path, INTERVAL_SECONDS
    speed, tables = mesh.speed, mesh.table_changes
    async with flowing(flows, PATIENCE_SECONDS):
        start = time.monotonic()
        await count_for(flows, margin_seconds + INTERVAL_SECONDS)
        changed_at = time.monotonic()
        with Operator(controller) as operator:
            await asyncio.to_thread(operator.update_policy, policy)
        new_plan = await mesh.settle(PATIENCE_SECONDS, until_idle=True)
        settled_at = time.monotonic()
        await count_for(flows, margin_seconds + DRAIN_SECONDS)
        end = time.monotonic()
        await count_for(flows, INTERVAL_SECONDS)
    if mesh.speed != speed:
        raise RuntimeError("the medium changed its speed for the new plan, so rates do not compare")
    mbps = delivered_over_time(flows, np.arange(start, end, INTERVAL_SECONDS)) / speed
    margin = round(margin_seconds / INTERVAL_SECONDS)
    return {
        "planned_mbps": [
            sum(r.rate_mbps for r in routes_to_try(mesh, p)) for p in (plan, new_plan)
        ],
        "delivered_mbps": mbps.tolist(),
        "before_mbps": float(mbps[:margin].mean()),
        "after_mbps": float(mbps[-margin:].mean()),
        "lowest_mbps": float(mbps[margin:].min()),
        "changed_at_seconds": changed_at - start,
        "settled_at_seconds": settled_at - start,
        "tables": mesh.table_changes - tables,
    }


def delivered_over_time(flows: list[UdpFlow], edges: Floats) -> Floats:
    """All flows' rate between these times. Each receiver's intervals began at a time of its own."""
    megabits = np.zeros_like(edges)
    for flow in (each for each in flows if each.intervals):
        seconds, counted = np.cumsum([(0.0, 0.0), *flow.intervals], axis=0).T
        megabits += np.interp(edges - flow.began_at, seconds, counted)
    return np.asarray(np.diff(megabits) / np.diff(edges), dtype=np.float64)


async def change(before: dict[str, Any], policy: Policy) -> Figures:
    async with settled(dozen(**before)) as (daemon, mesh, plan):
        figures = await across_change(mesh, plan, daemon.address, policy, MARGIN_SECONDS)
    return {**figures, **faults(mesh)}


def row(policy: str, stage: str, figures: dict[str, Any]) -> list[object]:
    trials = figures[stage]
    planned = sum(trial["planned_mbps"] for trial in trials)
    delivered = sum(trial["delivered_mbps"] or 0 for trial in trials)
    worst = min((trial["delivered_mbps"] or 0) / trial["planned_mbps"] for trial in trials)
    outage = figures["outage_seconds"]
    return [
        policy,
        {"whole": "whole", "cut": "one link cut"}[stage],
        f"{len(trials)} ({sum(trial['paths'] > 1 for trial in trials)})",
        f"{planned:.2f}",
        f"{delivered:.2f} ({delivered / planned:.1%})",
        f"{worst:.1%}",
        "" if stage == "whole" else "never resumed" if outage is None else f"{outage:.2f} s",
    ]


def steady_part() -> tuple[Figures, str]:
    figures = {"many paths": asyncio.run(steady(False)), "one path": asyncio.run(steady(True))}
    headers = "policy", "mesh", "demands (split)", "planned Mb/s", "iperf3", "worst demand"
    rows = [row(policy, stage, figures[policy]) for policy in figures for stage in ("whole", "cut")]
    return figures, record.table([*headers, "longest silence"], rows)


def failover_part() -> tuple[Figures, str]:
    figures = asyncio.run(failover())
    cuts = figures["cuts"]
    gaps_ms = [1000 * each["silence_seconds"] for each in cuts if each["silence_seconds"]]
    protected = sum(each["protected"] for each in cuts)
    typical = [f"{pick(gaps_ms):.0f} ms" if gaps_ms else "" for pick in (np.median, np.max)]
    headers = "links cut", "demands hit", "protected", "resumed", "median silence", "longest"
    rows = [[figures["links"], len(cuts), protected, len(gaps_ms), *typical]]
    return {"one path": figures}, record.table(headers, rows)


def change_part() -> tuple[Figures, str]:
    figures = {name: asyncio.run(change(*each)) for name, each in CHANGES.items()}
    rows = [
        [
            name,
            " to ".join(f"{mbps:.2f}" for mbps in each["planned_mbps"]),
            each["tables"],
            *(f"{each[f'{stage}_mbps']:.2f}" for stage in ("before", "after", "lowest")),
            f"{each['lowest_mbps'] / min(each['before_mbps'], each['after_mbps']):.0%}",
        ]
        for name, each in figures.items()
    ]
    headers = "change", "planned Mb/s", "tables", "before", "after", "lowest", "of the lesser"
    return figures, record.table(headers, rows)


PARTS = {"packets": steady_part, "failover": failover_part, "plan-change": change_part}


def main() -> None:
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"there is no part {min(unknown)!r}, only {', '.join(PARTS)}")
    check_machine()
    for name in sys.argv[1:] or PARTS:
        figures, text = PARTS[name]()
        record.save(name, figures)
        collisions = sum(each["collisions"] for each in figures.values())
        text += f"\n\nCollisions: {collisions}. Measured {record.load(name)['measured']}."
        if missed := sum(each["missed_seconds"] for each in figures.values()):
            text += f" The machine was too busy to play {missed:.1f} s of slots."
        record.fill("emulation.md", name, text)
        print(text)


if __name__ == "__main__":
    main()
