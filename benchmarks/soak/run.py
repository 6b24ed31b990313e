"""One soak: failures in the mesh while memory is watched, then failures of the controller too."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.rig.meshes import access_mesh
from benchmarks.rig.metered_mesh import MeteredMesh
from benchmarks.rig.replicas import PATIENCE_SECONDS, Replicas
from benchmarks.soak import memory
from benchmarks.soak.controller_faults import ControllerFaults
from benchmarks.soak.memory import Memory
from benchmarks.soak.mesh_faults import MeshFaults
from jrcas.v1.plan_pb2 import Plan
from jrcasd.emulation.demo import TOLERANCE

_MOST_RESTARTING_SECONDS = 50
_TRAFFIC_SAMPLES = 100


@dataclass(frozen=True)
class Settings:
    nodes: int = 1000
    seconds: float = 1200  # while memory is watched
    faults_per_second: float = 2
    node_timeout: float = 10
    standbys: int = 0
    model: str = "secondary"
    seed: int = 1


@dataclass
class Outcome:
    events: dict[str, int] = field(default_factory=dict)
    plans: int = 0
    tables: int = 0
    collisions: list[str] = field(default_factory=list)
    loops: list[str] = field(default_factory=list)
    reports_acknowledged: int = 0
    reports_lost: list[str] = field(default_factory=list)
    daemon_errors: list[str] = field(default_factory=list)
    worst_shortfall: float = 0
    carried_mbps: list[float] = field(default_factory=list)  # first at rest, then under failures
    memory: Memory = field(default_factory=Memory)

    @property
    def faults(self) -> list[str]:
        faults = [f"collision in {each}" for each in self.collisions]
        faults += [f"forwarding loop: {each}" for each in self.loops]
        faults += [f"lost {each}" for each in self.reports_lost]
        faults += self.daemon_errors
        if self.worst_shortfall > TOLERANCE:
            faults.append(f"a demand got {self.worst_shortfall:.1%} less than was planned")
        return faults


async def soak(settings: Settings, directory: Path, tell: Callable[[str], None]) -> Outcome:
    scenario, outcome = access_mesh(settings.nodes, settings.seed, settings.model), Outcome()
    flags = "--node-timeout", settings.node_timeout, "--time-limit", 2, "--flap-hold", 1
    async with (
        Replicas(directory, scenario, *flags, standbys=settings.standbys) as replicas,
        MeteredMesh(scenario, replicas.addresses) as mesh,
    ):
        in_mesh = MeshFaults(mesh, scenario, settings.seed, 2 * settings.node_timeout)
        in_controller = ControllerFaults(replicas, settings.seed)

        async def settled() -> Plan:
            plan = await mesh.settle(PATIENCE_SECONDS)
            played = mesh.play(plan, frames=2)
            outcome.worst_shortfall = max(outcome.worst_shortfall, played.worst_shortfall)
            outcome.collisions += map(str, played.collisions)
            tell(f"plan {plan.version} is in force, and delivers {played.delivered_mbps:.4g} Mb/s")
            return plan

        async def under_faults(plan: Plan, phase: Awaitable[None]) -> Plan:
            over = asyncio.Event()
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(in_mesh.rain(plan, settings.faults_per_second, over))
                await phase
                over.set()
            return await settled()

        async def watch_traffic() -> None:
            while True:
                outcome.carried_mbps.append(mesh.carried_mbps())
                await asyncio.sleep(settings.seconds / _TRAFFIC_SAMPLES)

        plan, outcome.memory = await settled(), Memory(settings.seconds)
        watching = asyncio.create_task(watch_traffic())
        tell("failing links, nodes and agents")
        plan = await under_faults(plan, memory.watch(await replicas.leader(), outcome.memory, tell))
        watching.cancel()
        tell("failing the planner and the daemon as well")
        seconds = min(settings.seconds, _MOST_RESTARTING_SECONDS)
        plan = await under_faults(plan, in_controller.strike(seconds, pause_seconds=seconds / 10))

        outcome.events = dict(sorted((in_mesh.events + in_controller.events).items()))
        outcome.plans, outcome.tables = plan.version, mesh.table_changes
        outcome.collisions += map(str, [*mesh.collisions, *mesh.late_retunes])
        outcome.loops = mesh.loops
        outcome.reports_acknowledged = in_controller.witnesses.acknowledged
        outcome.reports_lost = in_controller.lost
    outcome.daemon_errors = [
        f"a traceback in {daemon.log_file}"
        for daemon in replicas.daemons
        if b"Traceback" in daemon.log_file.read_bytes()
    ]
    return outcome
