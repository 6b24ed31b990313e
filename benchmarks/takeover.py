"""How long a mesh is without a controller when the leader fails. Needs the program etcd."""

import argparse
import asyncio
import gc
import logging
import sys
import tempfile
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import uvloop

from benchmarks import record
from benchmarks.rig.figures import publish
from benchmarks.rig.meshes import access_mesh
from benchmarks.rig.replicas import PATIENCE_SECONDS, POLL_SECONDS, Replicas
from benchmarks.rig.witnesses import Witnesses
from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcasd.emulation.mesh import EmulatedMesh

FAULTS = {
    "stop": "stopped (SIGTERM)",
    "kill": "killed (SIGKILL)",
    "freeze": "frozen (SIGSTOP)",
    "partition": "cut off from etcd",
}
_TABLE_PARTS = "frame", "slots", "forwarding"
REST_SECONDS = 12.0  # for the agents to find a standby that has only just come back


@dataclass(frozen=True)
class Takeover:
    nodes: int
    fault: str
    lease_end_seconds: float  # all three count from the failure
    answering_seconds: float
    following_seconds: float
    reports_acknowledged: int
    reports_lost: int


class _Mesh(EmulatedMesh):
    """Judges only tables that differ, since the judge shares two cores with all that is timed."""

    async def _drive_radios(self, table: NodeTable) -> None:
        held = self.tables.get(table.node)
        if held and all(getattr(held, part) == getattr(table, part) for part in _TABLE_PARTS):
            self.tables[table.node] = table
        else:
            await super()._drive_radios(table)


async def take_over(replicas: Replicas, mesh: EmulatedMesh, fault: str) -> Takeover:
    leader, witnesses = await replicas.leader(), Witnesses()
    epoch = max(table.epoch for table in mesh.tables.values())
    async with witnesses.reporting(leader), asyncio.timeout(PATIENCE_SECONDS):
        lease_end, start = await replicas.watch_lease(), time.monotonic()
        async with replicas.failing(leader, fault):
            await replicas.leader()
            answering = time.monotonic() - start
            while any(table.epoch <= epoch for table in mesh.tables.values()):
                await asyncio.sleep(POLL_SECONDS)
            following = time.monotonic() - start
    lost = await witnesses.lost(replicas)
    seconds = max(await lease_end - start, 0.0), answering, following
    return Takeover(len(mesh.agents), fault, *seconds, witnesses.acknowledged, len(lost))


async def measure(nodes: int, repeats: int, directory: Path) -> tuple[list[Takeover], int]:
    """Each takeover, and the collisions in all of them."""
    scenario, takeovers = access_mesh(nodes), []
    async with (
        Replicas(directory, scenario, "--time-limit", 0, standbys=1) as replicas,
        _Mesh(scenario, replicas.addresses) as mesh,
    ):
        for fault in [*FAULTS] * repeats:
            await replicas.ready()
            await mesh.settle(PATIENCE_SECONDS, until_idle=True)
            await asyncio.sleep(REST_SECONDS)
            gc.freeze()  # scanning all agents' objects is a pause that no router would have
            takeovers.append(await take_over(replicas, mesh, fault))
            print(takeovers[-1], flush=True)
        await mesh.settle(PATIENCE_SECONDS)
        return takeovers, len(mesh.collisions)


def summary(takeovers: list[Takeover], collisions: int) -> str:
    sizes = sorted({each.nodes for each in takeovers})

    def cell(nodes: int, fault: str) -> str:
        alike = [each for each in takeovers if (each.nodes, each.fault) == (nodes, fault)]
        worst = max(alike, key=lambda each: each.following_seconds - each.lease_end_seconds)
        answering, following = worst.answering_seconds, worst.following_seconds
        ended = worst.lease_end_seconds
        return f"{answering - ended:.1f} s, **{following - ended:.1f} s** ({following:.1f} s)"

    rows = [[words, *(cell(nodes, fault) for nodes in sizes)] for fault, words in FAULTS.items()]
    repeats = len(takeovers) // len(FAULTS) // len(sizes)
    return (
        f"{record.table(['the leader is', *(f'{nodes:,} nodes' for nodes in sizes)], rows)}\n\n"
        f"Each cell is {f'the worst of {repeats} takeovers' if repeats > 1 else 'one takeover'}: "
        "from the lease's end until the standby answers, and until every agent runs one of its "
        "tables; in brackets, the latter from the failure. "
        f"Collisions: {collisions}. Acknowledged reports lost: "
        f"{sum(each.reports_lost for each in takeovers)} of "
        f"{sum(each.reports_acknowledged for each in takeovers)}."
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.takeover", description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    logging.getLogger("jrcas").setLevel(logging.CRITICAL)
    takeovers: list[Takeover] = []
    collisions = 0
    for nodes in arguments.nodes:
        with tempfile.TemporaryDirectory(prefix="jrcasd-takeover-") as directory:
            measured, collided = uvloop.run(measure(nodes, arguments.repeats, Path(directory)))
        takeovers += measured
        collisions += collided
        # After each size, so that a machine too small for the next one still gets its figures.
        text = summary(takeovers, collisions)
        figures = {"collisions": collisions, "takeovers": [*map(asdict, takeovers)]}
        publish("benchmarks.md", "takeover", figures, text)
    print(f"\n{text}")
    if collisions or any(each.reports_lost for each in takeovers):
        sys.exit("error: a takeover broke a promise")


if __name__ == "__main__":
    main()
