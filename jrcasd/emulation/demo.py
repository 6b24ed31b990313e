"""The whole system in one run: a daemon, an emulated mesh, and a link that fails."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import networkx as nx

from jrcas import Operator
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.emulation.daemon_process import DaemonProcess
from jrcasd.emulation.mesh import EmulatedMesh
from jrcasd.model.network import GATEWAY_ID

EXAMPLE = Path(__file__).with_name("harbour_town.json")
TOLERANCE = 0.02  # of each demand's planned rate
_PATIENCE_SECONDS = 600.0


class Demo:
    """Tells each step as a heading and a sentence. `faults` lists what was not as promised."""

    def __init__(
        self, scenario: Scenario, daemon: DaemonProcess, tell: Callable[[str, str], None]
    ) -> None:
        self._scenario, self._daemon, self._tell = scenario, daemon, tell
        self._mesh = EmulatedMesh(scenario, daemon.address)
        self.faults: list[str] = []

    async def run(self, stay: bool) -> None:
        """Raises ChildProcessError if the daemon dies."""
        story = asyncio.create_task(self._story(stay))
        try:
            while not story.done():
                if not self._daemon.running:
                    raise self._daemon.failure()
                await asyncio.wait([story], timeout=0.5)
            story.result()
        finally:
            story.cancel()
            await asyncio.wait([story])

    async def _story(self, stay: bool) -> None:
        self._tell_setting()
        await self._daemon.wait_for("ready")
        async with self._mesh as mesh:
            plan = await mesh.settle(_PATIENCE_SECONDS, until_idle=True)
            self._tell("Plan", _worth(plan))
            self._tell("Agents", f"{len(mesh.agents)} reported their links and run their tables")
            self._tell("Medium", self._delivery(plan))
            if link := link_to_cut(self._scenario, plan):
                await self._fail(link, plan)
            else:
                self._tell("Failure", "no link carries traffic, so none is worth cutting")
            self.faults += [f"collision in {collision}" for collision in mesh.collisions]
            self.faults += [f"forwarding loop: {loop}" for loop in mesh.loops]
            if stay and not self.faults:
                if link:
                    mesh.restore_link(*link)
                self._tell("Running", f"open http://{self._daemon.http}/ (metrics at /metrics),")
                self._tell("", f"or try: jrcasd status --controller {self._daemon.address}")
                self._tell("", "Ctrl-C stops the mesh and the daemon")
                await asyncio.Event().wait()

    def _tell_setting(self) -> None:
        network = self._mesh.network
        self._tell(
            "Mesh",
            f"{self._scenario.name or 'unnamed'}: {len(self._scenario.nodes)} nodes, "
            f"{len(network.links)} directed links, {len(self._scenario.demands)} demands, "
            f"{network.frame.slots} slots a frame",
        )
        self._tell("Daemon", f"gRPC at {self._daemon.address}, page at http://{self._daemon.http}/")
        self._tell("", "loading the planner (the very first run compiles it, which is slow)")

    async def _fail(self, link: tuple[str, str], before: Plan) -> None:
        mesh, load_mbps = self._mesh, loads_mbps(before)[link]
        self._tell("Failure", f"cutting {link[0]} - {link[1]}, which carries {load_mbps:.4g} Mb/s")
        tables, cut_at = dict(mesh.tables), time.time()
        mesh.cut_link(*link)
        plan = await mesh.settle(_PATIENCE_SECONDS)
        # Read before anything is awaited: the search that follows may change the tables again.
        changed = sum(table != tables[node] for node, table in mesh.tables.items())
        delivery = self._delivery(plan)
        with Operator(self._daemon.address) as operator:
            history = await asyncio.to_thread(operator.history)
        repair = [record for record in history if record.version > before.version][-1]
        self._tell(
            "Repair",
            f"published {repair.time.ToMicroseconds() / 1000 - cut_at * 1000:.0f} ms later, with "
            f"{repair.cells_added} of its {repair.cells} cells new; "
            f"settled with other tables on {changed} of {len(tables)} nodes",
        )
        self._tell("Plan", _worth(plan))
        self._tell("Medium", delivery)

    def _delivery(self, plan: Plan) -> str:
        played = self._mesh.play(plan)
        if played.worst_shortfall > TOLERANCE:
            self.faults.append(f"a demand got {played.worst_shortfall:.1%} less than was planned")
        collisions = {*self._mesh.collisions, *played.collisions}
        self.faults += [f"collision in {c}" for c in collisions - set(self._mesh.collisions)]
        return (
            f"delivers {played.delivered_mbps:.4g} of the {played.planned_mbps:.4g} Mb/s planned, "
            f"the worst demand {played.worst_shortfall:.1%} short; {len(collisions)} collisions"
        )


def loads_mbps(plan: Plan) -> dict[tuple[str, str], float]:
    """The traffic between each two neighbours, in both directions together."""
    loads: dict[tuple[str, str], float] = defaultdict(float)
    for route in plan.routes:
        for path in route.paths:
            for one, other in pairwise(path.nodes):
                loads[min(one, other), max(one, other)] += path.rate_mbps
    return loads


def link_to_cut(scenario: Scenario, plan: Plan) -> tuple[str, str] | None:
    """The busiest link that has a way around it, or else the busiest."""
    graph = nx.Graph([(link.source, link.target) for link in scenario.links if link.capacity_mbps])
    graph.add_edges_from((GATEWAY_ID, node.id) for node in scenario.nodes if node.gateway)
    bridges, loads = set(map(frozenset, nx.bridges(graph))), loads_mbps(plan)
    return max(loads, key=lambda link: (frozenset(link) not in bridges, loads[link]), default=None)


def _worth(plan: Plan) -> str:
    summary = plan.summary
    text = f"{summary.throughput_mbps:.4g} Mb/s, smallest share {summary.min_share:.1%}"
    if summary.upper_bound > 0:
        text += f", {max(0, 1 - summary.value / summary.upper_bound):.1%} below the proven bound"
    if unserved := sum(bool(route.unserved_reason) for route in plan.routes):
        text += f"; {unserved} of {len(plan.routes)} demands cannot be served"
    return text
