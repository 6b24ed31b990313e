"""What every emulated mesh has: links that can be cut, a judge of tables, and a way to wait."""

import asyncio
import contextlib
import resource
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence

from jrcas import ControllerError, Operator, Tls
from jrcas.v1.mesh_service_pb2 import NodeTable
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.emulation.air import Collision, EmulatedAir
from jrcasd.emulation.forwarding import ForwardingGraph
from jrcasd.emulation.medium import Playback, play
from jrcasd.emulation.radio import LateRetune, late_retunes
from jrcasd.emulation.settling import Settling
from jrcasd.emulation.views import views_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.errors import refusal

_CALL_SECONDS = 10.0


class World(ABC):
    """`collisions`, `late_retunes` and `loops` list what any table caused as it came into force.

    A link that comes back disturbs others only once `settle` has seen the controller plan with
    it: no controller can keep clear of what it has not been told.
    """

    def __init__(
        self, scenario: Scenario, controllers: str | Sequence[str], tls: Tls | None
    ) -> None:
        self.network = network_of(scenario)
        self.views = views_of(scenario)
        self.collisions: list[Collision] = []
        self.late_retunes: list[LateRetune] = []
        self.loops: list[str] = []
        self.table_changes = 0
        self._operator = Operator(controllers, tls=tls, timeout_seconds=_CALL_SECONDS)
        self._air, self._forwarding = EmulatedAir(self.network), ForwardingGraph()
        self._stopped: set[str] = set()
        self._cut_peers: dict[str, set[str]] = defaultdict(set)
        self._silent: set[int] = set()
        self._links_at: dict[str, list[int]] = defaultdict(list)
        for link, (source, target, _) in enumerate(self.network.link_keys):
            self._links_at[source].append(link)
            self._links_at[target].append(link)

    @abstractmethod
    async def reported(self) -> int:
        """Waits until the controller holds every running node's reports. Returns the revision."""

    @abstractmethod
    def _report(self, node: str) -> None:
        """Tells the node's agent what the node sees now."""

    @property
    def tables(self) -> dict[str, NodeTable]:
        return self._air.tables

    async def settle(self, timeout_seconds: float = 60.0, *, until_idle: bool = False) -> Plan:
        """Waits until the nodes run the plan for all that they reported, and returns that plan.

        With `until_idle`, the search for a better plan must have ended too.
        """
        settling = Settling(self._operator, until_idle)
        try:
            async with asyncio.timeout(timeout_seconds):
                while True:
                    settling.waiting_for = "the controller to take the nodes' reports"
                    await self.reported()
                    running = [node for node in self.views if node not in self._stopped]
                    plan = await settling.plan(running, self._stopped, lambda: self.table_changes)
                    if plan is not None and await self._hear_returned_links(plan):
                        return plan
        except TimeoutError:
            waited = f"{timeout_seconds:g} s"
            raise TimeoutError(f"still waiting for {settling.waiting_for} after {waited}") from None

    def play(self, plan: Plan, frames: int = 10, load: float = 1.0) -> Playback:
        return play(self._air, plan, frames, load)

    def cut_link(self, one: str, other: str) -> None:
        """Both directions, of every flavor."""
        self._check_linked(one, other)
        for node, peer in (one, other), (other, one):
            self._cut_peers[node].add(peer)
            self._report(node)
        self._update_links(one)

    def restore_link(self, one: str, other: str) -> None:
        self._check_linked(one, other)
        for node, peer in (one, other), (other, one):
            self._cut_peers[node].discard(peer)
            self._report(node)
        self._update_links(one)

    def _switch_to(self, table: NodeTable) -> None:
        self.table_changes += 1
        self.collisions += self._air.put(table)
        self.late_retunes += late_retunes(self.network, table)
        self.loops += self._forwarding.put(table)

    def _check_linked(self, one: str, other: str) -> None:
        keys = self.network.link_keys
        if not any({one, other} == set(keys[link][:2]) for link in self._links_at.get(one, ())):
            raise refusal("", f"there is no link between {one!r} and {other!r}")

    def _update_links(self, node: str) -> None:
        for link in self._links_at[node]:
            source, target, _ = self.network.link_keys[link]
            if target in self._cut_peers[source] or self._stopped & {source, target}:
                self._air.cut.add(link)
            else:
                self._air.cut.discard(link)
        if not self._air.cut <= self._silent:
            self._silent |= self._air.cut
            self._air.silence(self._silent)

    async def _hear_returned_links(self, plan: Plan) -> bool:
        """Returns whether `plan` is still the one in force."""
        if not (returned := self._silent - self._air.cut):
            return True
        changes = self.table_changes
        try:
            scenario = await asyncio.to_thread(self._operator.scenario)
        except ControllerError:
            return False
        if scenario.revision != plan.revision or changes != self.table_changes:
            return False
        known = network_of(scenario).link_index
        self._silent -= {link for link in returned if self.network.link_keys[link] in known}
        self._silent |= self._air.cut
        self._air.silence(self._silent)
        return True


def allow_many_files() -> None:
    """Each agent has a connection of its own, and the usual soft limit is 1,024."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
