"""Random failures of links, nodes and agents. Each one mends itself after a while."""

import asyncio
import contextlib
import random
from collections import Counter
from collections.abc import Iterator

from benchmarks.rig.faulty_mesh import FaultyMesh
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.emulation.demo import loads_mbps


class MeshFaults:
    """They hit links and nodes that carry traffic, since the others would change nothing."""

    def __init__(
        self, mesh: FaultyMesh, scenario: Scenario, seed: int, longest_seconds: float
    ) -> None:
        self._mesh, self._demands = mesh, scenario.demands
        self._random, self._longest_seconds = random.Random(seed), longest_seconds
        self._busy: set[str] = set()
        self.events: Counter[str] = Counter()

    async def rain(self, plan: Plan, per_second: float, until: asyncio.Event) -> None:
        """Faults overlap, but no node has two at once. Returns when all are mended."""
        links = sorted(loads_mbps(plan))
        kinds = [self._link, self._link, self._demand, self._node, self._restart]
        kinds += [self._stall, self._reject, self._slow]
        async with asyncio.TaskGroup() as faults:
            while not until.is_set():
                node, peer = self._random.sample(self._random.choice(links), 2)
                if node not in self._busy:
                    faults.create_task(self._random.choice(kinds)(node, peer, until))
                await asyncio.sleep(self._random.expovariate(per_second))

    async def _link(self, node: str, peer: str, until: asyncio.Event) -> None:
        with self._event("link lost and back", node):
            self._mesh.cut_link(node, peer)
            await self._linger(until)
            self._mesh.restore_link(node, peer)

    async def _demand(self, node: str, peer: str, until: asyncio.Event) -> None:
        with self._event("demand changed", node):
            demand = self._random.choice(self._demands)
            self._mesh.set_demand(demand.id, demand.rate_mbps * self._random.uniform(0.5, 2))

    async def _node(self, node: str, peer: str, until: asyncio.Event) -> None:
        with self._event("node off and on", node):
            await self._mesh.stop_node(node)
            await self._linger(until)
            self._mesh.start_node(node)

    async def _restart(self, node: str, peer: str, until: asyncio.Event) -> None:
        with self._event("agent restarted", node):
            await self._mesh.restart_agent(node)

    async def _stall(self, node: str, peer: str, until: asyncio.Event) -> None:
        with self._event("agent stalled", node):
            self._mesh.stall(node)
            await self._linger(until)
            self._mesh.heal(node)

    async def _reject(self, node: str, peer: str, until: asyncio.Event) -> None:
        with self._event("agent rejecting tables", node):
            self._mesh.reject(node, "the radio is busy")
            await self._linger(until)
            self._mesh.heal(node)

    async def _slow(self, node: str, peer: str, until: asyncio.Event) -> None:
        with self._event("agent slow", node):
            self._mesh.slow(node, self._random.uniform(0.1, 1))
            await self._linger(until)
            self._mesh.heal(node)

    async def _linger(self, until: asyncio.Event) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(until.wait(), self._random.uniform(0, self._longest_seconds))

    @contextlib.contextmanager
    def _event(self, kind: str, node: str) -> Iterator[None]:
        self._busy.add(node)
        yield
        self._busy.remove(node)
        self.events[kind] += 1
