"""An emulated mesh whose nodes fail on demand."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcasd.emulation.mesh import EmulatedMesh


@dataclass
class _Faults:
    rejection: str = ""
    delay_seconds: float = 0.0
    stalled_until: asyncio.Event | None = None


class FaultyMesh(EmulatedMesh):
    @cached_property
    def _faults(self) -> dict[str, _Faults]:
        return defaultdict(_Faults)

    async def stop_node(self, node: str) -> None:
        """Cuts the power: the radios fall silent, and the table is forgotten."""
        await self._stop_agent(node)
        self._stopped.add(node)
        self._air.remove(node)
        self._forwarding.remove(node)
        self._update_links(node)

    def start_node(self, node: str) -> None:
        if node in self._stopped:
            self._stopped.remove(node)
            self._update_links(node)
            self._start_agent(node)

    async def restart_agent(self, node: str) -> None:
        """The radios keep running their table meanwhile."""
        if node in self.agents:
            await self._stop_agent(node)
            self._start_agent(node)

    def set_demand(self, demand: str, rate_mbps: float) -> None:
        for node, view in self.views.items():
            for each in view.demands:
                if each.id == demand:
                    each.rate_mbps = rate_mbps
                    self._report(node)
                    return
        raise LookupError(f"there is no demand {demand!r}")

    def stall(self, node: str) -> None:
        """The node takes its next table, and neither applies nor answers it."""
        faults = self._faults[node]
        faults.stalled_until = faults.stalled_until or asyncio.Event()

    def reject(self, node: str, reason: str) -> None:
        self._faults[node].rejection = reason

    def slow(self, node: str, seconds: float) -> None:
        self._faults[node].delay_seconds = seconds

    def heal(self, node: str) -> None:
        if healed := self._faults.pop(node, _Faults()).stalled_until:
            healed.set()

    async def _drive_radios(self, table: NodeTable) -> None:
        if delay_seconds := self._faults[table.node].delay_seconds:
            await asyncio.sleep(delay_seconds)
        if healed := self._faults[table.node].stalled_until:
            await healed.wait()
        if rejection := self._faults[table.node].rejection:
            raise ValueError(rejection)
        await super()._drive_radios(table)
