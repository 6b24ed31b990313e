"""Real packets through examples/dozen.json: iperf3 against the plan, and the outage after a cut.

Needs root. Writes its table into docs/emulation.md.
"""

import asyncio
import dataclasses
import re
import signal
import tempfile
import time
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarks import record
from jrcas.v1.plan_pb2 import Plan
from jrcasd.emulation.daemon_process import DaemonProcess
from jrcasd.emulation.netns.addressing import ready_for_packets
from jrcasd.emulation.netns.host import check_machine
from jrcasd.emulation.netns.measuring import try_demands
from jrcasd.emulation.netns.mesh import PacketMesh
from jrcasd.formats.codec.scenario import read_scenario, write_scenario

IPERF_SECONDS = 10
PING_INTERVAL_SECONDS = 0.02
PATIENCE_SECONDS = 300


async def run(single_path: bool, directory: Path) -> dict[str, Any]:
    scenario = ready_for_packets(read_scenario(record.ROOT / "examples/dozen.json"))
    scenario.policy.single_path = single_path
    write_scenario(path := directory / "scenario.json", scenario)
    async with (
        DaemonProcess(directory, "--scenario", path, "--time-limit", 3) as daemon,
        PacketMesh(scenario, daemon.address) as mesh,
    ):
        plan = await mesh.settle(PATIENCE_SECONDS, until_idle=True)
        whole = await try_demands(mesh, plan, IPERF_SECONDS)
        outage_seconds = await cut_under_ping(mesh, plan)
        plan = await mesh.settle(PATIENCE_SECONDS, until_idle=True)
        cut = await try_demands(mesh, plan, IPERF_SECONDS)
    return {
        "whole": [dataclasses.asdict(trial) for trial in whole],
        "cut": [dataclasses.asdict(trial) for trial in cut],
        "outage_seconds": outage_seconds,
        "collisions": len(mesh.collisions),
        "missed_seconds": mesh.taps.missed_seconds,
    }


async def cut_under_ping(mesh: PacketMesh, plan: Plan) -> float | None:
    """Cuts the second hop of the first demand's main path. Returns the longest silence that a
    ping along that demand meets; None if it does not resume."""
    route = plan.routes[0]
    source, target = (mesh.hosts[end] for end in mesh.ends(route.demand))
    timing = "-D", "-i", PING_INTERVAL_SECONDS, "-w", PATIENCE_SECONDS
    ping = await source.start("ping", "-n", *timing, target.address)
    printed = asyncio.create_task(ping.communicate())
    await asyncio.sleep(1)
    mesh.cut_link(*max(route.paths, key=lambda path: path.rate_mbps).nodes[1:3])
    await mesh.settle(PATIENCE_SECONDS)
    settled_at = time.time()
    await asyncio.sleep(2)
    ping.send_signal(signal.SIGINT)
    output, _ = await printed
    times = [float(stamp) for stamp in re.findall(rb"\[([\d.]+)\] \d+ bytes from", output)]
    if len(times) < 2 or times[-1] < settled_at:
        return None
    return max(later - earlier for earlier, later in pairwise(times))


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


def main() -> None:
    check_machine()
    figures = {}
    for policy, single_path in ("many paths", False), ("one path", True):
        with tempfile.TemporaryDirectory() as directory:
            figures[policy] = asyncio.run(run(single_path, Path(directory)))
    record.save("packets", figures)
    headers = "policy", "mesh", "demands (split)", "planned Mb/s", "iperf3", "worst demand"
    rows = [row(policy, stage, figures[policy]) for policy in figures for stage in ("whole", "cut")]
    collisions = sum(each["collisions"] for each in figures.values())
    text = record.table([*headers, "longest silence"], rows)
    text += f"\n\nCollisions: {collisions}. Measured {record.load('packets')['measured']}."
    if missed := sum(each["missed_seconds"] for each in figures.values()):
        text += f" The machine was too busy to play {missed:.1f} s of slots."
    record.fill("emulation.md", "packets", text)
    print(text)


if __name__ == "__main__":
    main()
