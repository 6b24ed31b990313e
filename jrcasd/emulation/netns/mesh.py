"""A namespace and a `jrcas-agent` process for each node, and one more host beyond the gateways."""

import asyncio
import contextlib
import json
import sys
import tempfile
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, Self

from google.protobuf import json_format

from jrcas import ControllerError, Tls
from jrcas.v1.mesh_service_pb2 import ReportTopologyRequest
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.emulation.netns.addressing import OUTSIDE_ADDRESS, entry_shares, ipv4_address
from jrcasd.emulation.netns.host import INTERFACE, Host, stop
from jrcasd.emulation.netns.relay import relay
from jrcasd.emulation.netns.reserved_slots import reserved_passages
from jrcasd.emulation.netns.table_files import TableFiles
from jrcasd.emulation.netns.taps import Taps
from jrcasd.emulation.passages import passages_of
from jrcasd.emulation.world import World, allow_many_files
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.text.files import write_atomically
from jrcasd.model.errors import refusal
from jrcasd.model.network import GATEWAY_ID

MOST_NODES = 100
_POLL_SECONDS = 0.1
_MOST_HOP_MBPS = 100.0  # what one Python process passes with time to spare


class PacketMesh(World):
    """For a scenario that is `ready_for_packets`. `hosts` has "@gateway" too."""

    def __init__(
        self,
        scenario: Scenario,
        controllers: str,
        *,
        tls: Tls | None = None,
        node_tls: Callable[[str], Tls] | None = None,
    ) -> None:
        super().__init__(scenario, controllers, tls)
        if len(self.views) > MOST_NODES:
            raise refusal("--netns", f"{len(self.views)} nodes are over its limit of {MOST_NODES}")
        self.hosts: dict[str, Host] = {}
        self.taps = Taps(self.hosts)
        self.speed = 1.0
        self._controllers = [address.strip() for address in controllers.split(",")]
        self._node_tls = node_tls
        self._gateways = [node for node, view in self.views.items() if view.node.gateway]
        self._agents: dict[str, asyncio.subprocess.Process] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._retune = True

    async def __aenter__(self) -> Self:
        allow_many_files()
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._operator.close)
            self._directory = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="jrcas-"))
            )
            addresses = {node: ipv4_address(view.node) for node, view in self.views.items()}
            addresses[GATEWAY_ID] = OUTSIDE_ADDRESS
            for number, (name, address) in enumerate(addresses.items()):
                self.hosts[name] = Host(number, address, len(self._controllers))
                stack.push_async_callback(self.hosts[name].close)
            stack.push_async_callback(self._stop_tasks)
            await self._bring_up()
            self._table_files = TableFiles([self._file(node, "table") for node in self.views])
            self._background(self.taps.run(self._tune))
            for node in self.views:
                await self._start_agent(node)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def settle(self, timeout_seconds: float = 60.0, *, until_idle: bool = False) -> Plan:
        plan = await super().settle(timeout_seconds, until_idle=until_idle)
        paths = [path for route in plan.routes for path in route.paths]
        hop_mbps = sum(path.rate_mbps * (len(path.nodes) - 1) for path in paths)
        self.speed, self._retune = _MOST_HOP_MBPS / max(hop_mbps, _MOST_HOP_MBPS), True
        await self.route_inward()
        return plan

    async def reported(self) -> int:
        """The agents are other processes, so only the controller can tell."""
        while True:
            self._check_running()
            with contextlib.suppress(ControllerError):
                scenario = await asyncio.to_thread(self._operator.scenario)
                if self._is_described_by(scenario):
                    return scenario.revision
            await asyncio.sleep(_POLL_SECONDS)

    def ends(self, demand: str) -> tuple[str, str]:
        """Of a demand that is served."""
        entries = (entry for table in self.tables.values() for entry in table.forwarding)
        return next((entry.source, entry.target) for entry in entries if entry.demand == demand)

    def agent_log(self, node: str) -> str:
        return self._file(node, "log").read_text(errors="replace")

    async def route_inward(self) -> None:
        """The host outside sends each node's traffic to the gateways that the tables expect."""
        lines = []
        for node, shares in entry_shares(self.tables, self._gateways).items():
            hops = (
                f"nexthop via {self.hosts[gateway].address} dev {INTERFACE} onlink "
                f"weight {max(1, round(256 * share))}"
                for gateway, share in shares.items()
            )
            lines.append(f"route replace {self.hosts[node].address}/32 {' '.join(hops)}")
        await self.hosts[GATEWAY_ID].ip(*lines)

    def _is_described_by(self, scenario: Scenario) -> bool:
        known = network_of(scenario)
        usable = dict(zip(known.link_keys, known.links.capacity_mbps > 0, strict=True))
        links = zip(self.network.link_keys, self.network.links.capacity_mbps > 0, strict=True)
        wanted = {(d.source, d.target) for view in self.views.values() for d in view.demands}
        return wanted <= {(d.source, d.target) for d in scenario.demands} and all(
            usable.get(key, False) == (carries and link not in self._air.cut)
            for link, (key, carries) in enumerate(links)
        )

    def _check_running(self) -> None:
        for task in self._tasks:
            if task.done():
                task.result()
        for node, agent in self._agents.items():
            if agent.returncode is not None:
                last = self.agent_log(node).splitlines()[-1:]
                raise ChildProcessError(f"the agent of {node} stopped: {''.join(last)}")

    def _file(self, node: str, kind: str) -> Path:
        return self._directory / f"{self.network.nodes.index[node]}.{kind}"

    def _background(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(asyncio.create_task(work))

    async def _stop_tasks(self) -> None:
        # The agents first, so that none knocks at a relay as it closes.
        await asyncio.gather(*map(stop, self._agents.values()))
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _bring_up(self) -> None:
        outside = self.hosts[GATEWAY_ID]
        await outside.bring_up(self.hosts[node] for node in self._gateways)
        for node, view in self.views.items():
            host = self.hosts[node]
            await host.bring_up([outside, *(self.hosts[link.target] for link in view.links)])
            if view.node.gateway:
                await host.ip(f"route add default via {outside.address} dev {INTERFACE} onlink")

    async def _start_agent(self, node: str) -> None:
        self._report(node)
        host = self.hosts[node]
        flags = [f"--node={node}", f"--routes={INTERFACE}", f"--poll={_POLL_SECONDS}"]
        flags += [f"--{kind}-file={self._file(node, kind)}" for kind in ("report", "table")]
        for door, controller in zip(host.doors, self._controllers, strict=True):
            self._background(relay(door, controller))
            flags.append(f"--controller=127.0.0.1:{door.getsockname()[1]}")
        if self._node_tls:
            tls, name = self._node_tls(node), self._controllers[0].rpartition(":")[0].strip("[]")
            flags += [f"--tls-ca={tls.ca}", f"--tls-cert={tls.cert}", f"--tls-key={tls.key}"]
            flags.append(f"--tls-server-name={name}")
        with self._file(node, "log").open("wb") as log:
            command = sys.executable, "-P", "-m", "jrcas", *flags
            self._agents[node] = await host.start(*command, log=log)

    def _report(self, node: str) -> None:
        view = self.views[node]
        links = view.links_without(self._cut_peers[node])
        report = ReportTopologyRequest(node=view.node, links=links, path_losses=view.path_losses)
        fields = json_format.MessageToDict(report)
        fields["demands"] = [json_format.MessageToDict(demand) for demand in view.demands]
        write_atomically(self._file(node, "report"), json.dumps(fields))
        self._retune = True

    def _tune(self) -> float:
        """Takes up the tables that the agents wrote. Returns a slot's length in seconds."""
        for table in self._table_files.news():
            self._switch_to(table)
            self._retune = True
        if self._retune:
            self._retune = False
            self.taps.ether.tune(passages_of(self._air), self.speed)
            self.taps.reserved.tune(reserved_passages(self._air))
        return self._air.common_frame().slot_microseconds / 1e6
