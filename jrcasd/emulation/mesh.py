"""A whole mesh in one process: a real agent for each node."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import Self

from jrcas import Agent, Tls
from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.emulation.radio import check_runnable
from jrcasd.emulation.world import World, allow_many_files

_STARTS_AT_ONCE = 50


class EmulatedMesh(World):
    def __init__(
        self,
        scenario: Scenario,
        controllers: str | Sequence[str],
        *,
        tls: Tls | None = None,
        node_tls: Callable[[str], Tls] | None = None,
        report_seconds: float = 30.0,
    ) -> None:
        super().__init__(scenario, controllers, tls)
        self.agents: dict[str, Agent] = {}
        self._controllers, self._node_tls = controllers, node_tls
        self._report_seconds = report_seconds
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._held: dict[str, NodeTable | None] = {}  # as sent: drivers get backups worked in

    async def __aenter__(self) -> Self:
        allow_many_files()
        for count, node in enumerate(self.views, 1):
            self._start_agent(node)
            if count % _STARTS_AT_ONCE == 0:
                await asyncio.sleep(0)
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.gather(*map(self._stop_agent, list(self.agents)))
        self._operator.close()

    async def reported(self) -> int:
        return max([await agent.reported() for agent in list(self.agents.values())], default=0)

    async def _drive_radios(self, table: NodeTable) -> None:
        check_runnable(self.network, table)
        tuned = dict(self._air.tuned.get(table.node, {}))
        self._switch_to(table)
        if tuned != self._air.tuned.get(table.node, {}):
            self._report(table.node)

    def _start_agent(self, node: str) -> None:
        self.agents[node] = Agent(
            node,
            self._controllers,
            [self._drive_radios],
            tls=self._node_tls(node) if self._node_tls else None,
            in_force=self._held.get(node) if node in self.tables else None,
            report_seconds=self._report_seconds,
            probe_seconds=0,  # the nodes' addresses mean nothing on this machine's network
        )
        self._report(node)
        self._tasks[node] = asyncio.create_task(self.agents[node].run())

    async def _stop_agent(self, node: str) -> None:
        if agent := self.agents.pop(node, None):
            task = self._tasks.pop(node)
            task.cancel()
            await asyncio.wait([task])
            self._held[node] = agent.table
            with contextlib.suppress(asyncio.CancelledError):
                task.result()

    def _report(self, node: str) -> None:
        if agent := self.agents.get(node):
            view = self.views[node]
            links = view.links_without(self._cut_peers[node])
            tuned = self._air.tuned.get(node, {})
            channels = [tuned.get(radio, 0) for radio in range(max(tuned, default=-1) + 1)]
            agent.report_topology(view.node, links, view.path_losses, tuned_channels=channels)
            agent.report_demands(view.demands)
