"""One run of `jrcasd emulate`, from the controller's start to the last measurement."""

import asyncio
import contextlib
import logging
import signal
import tempfile
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from pathlib import Path

import typer

from jrcas import ControllerError, Operator, Tls
from jrcas.v1.scenario_pb2 import ACCESS_CONTENTION, Scenario
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.emulation_results import Results
from jrcasd.cli.support.options import note
from jrcasd.cli.support.render import counted
from jrcasd.emulation.daemon_process import DaemonProcess
from jrcasd.emulation.mesh import EmulatedMesh
from jrcasd.emulation.netns.addressing import ready_for_packets
from jrcasd.emulation.netns.host import check_machine
from jrcasd.emulation.netns.measuring import try_demands
from jrcasd.emulation.netns.mesh import PacketMesh
from jrcasd.emulation.overload import under_overload
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.errors import refusal
from jrcasd.server.security.authority import file_stem

_PARTING_SECONDS = 10
_KNOCKS, _KNOCK_SECONDS = 30, 0.5


@dataclass
class EmulationRun:
    scenario: Scenario
    cut: tuple[str, str] | None
    stay: bool
    packet_seconds: int | None  # None: no real packets
    timeout_seconds: float
    as_json: bool

    def to_its_end(self, controller: str | None, tls: Tls | None, node_certs: Path | None) -> bool:
        """Returns whether all was as planned."""
        logging.getLogger("jrcas").setLevel(logging.CRITICAL)  # settling says what is wrong
        network = network_of(self.scenario)
        links = {frozenset(key[:2]) for key in network.link_keys}
        if self.cut and frozenset(self.cut) not in links:
            raise refusal("--cut", f"there is no link between {self.cut[0]!r} and {self.cut[1]!r}")
        if self.packet_seconds is not None:
            network.require_slots("--netns")
            check_machine()
            self.scenario = ready_for_packets(self.scenario)
        self._measured = False
        node_tls = _node_tls(self.scenario, tls, node_certs) if tls and node_certs else None
        try:
            asyncio.run(self._run(controller, tls, node_tls))
        except (KeyboardInterrupt, asyncio.CancelledError):
            if not self._measured:
                raise typer.Exit(130) from None
        return self._results.as_planned

    async def _run(
        self, controller: str | None, tls: Tls | None, node_tls: Callable[[str], Tls] | None
    ) -> None:
        task = asyncio.current_task()
        assert task
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        kind = EmulatedMesh if self.packet_seconds is None else PacketMesh
        async with _controller(controller) as address:
            files = (tls.ca, tls.cert, tls.key) if tls else (None, None, None)
            with connect(Connection(address, *files)) as operator:
                await _wait_for(operator)
                declared = operator.scenario(declared_only=True)
                self._take_access(declared)
                mesh = kind(self.scenario, address, tls=tls, node_tls=node_tls)
                self._results = Results(self.as_json, mesh.network.is_contended)
                _declare(operator, declared, self.scenario)
                async with mesh:
                    note(f"Started {counted(len(mesh.views), 'agent')}; waiting for their tables.")
                    await self._play(mesh, address)

    def _take_access(self, declared: Scenario) -> None:
        """Tables for one kind of access deliver nothing on the other's medium."""
        accesses = declared.policy.access, self.scenario.policy.access
        if not _is_blank(declared) and accesses.count(ACCESS_CONTENTION) == 1:
            self.scenario.policy.access = declared.policy.access
            if self.packet_seconds is not None:
                network_of(self.scenario).require_slots("--netns")
            note("The controller plans for another access than this scenario; the nodes follow it.")

    async def _play(self, mesh: EmulatedMesh | PacketMesh, address: str) -> None:
        await self._measure(mesh, "Settled")
        if self.cut:
            mesh.cut_link(*self.cut)
            await self._measure(mesh, f"With {self.cut[0]} - {self.cut[1]} cut")
            # The controller may outlive this run, and must not go on believing in the cut.
            mesh.restore_link(*self.cut)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(mesh.reported(), _PARTING_SECONDS)
        self._results.finish(mesh)
        self._measured = True
        if self.stay:
            for name, host in mesh.hosts.items() if isinstance(mesh, PacketMesh) else ():
                note(f"{name} is {host.address}: {' '.join(host.entry)} COMMAND")
            note(f"Running until Ctrl-C. Try: jrcasd status --controller {address}")
            await self._keep_up(mesh)

    async def _measure(self, mesh: EmulatedMesh | PacketMesh, title: str) -> None:
        plan = await mesh.settle(self.timeout_seconds, until_idle=True)
        if isinstance(mesh, PacketMesh):
            trials = await try_demands(mesh, plan, self.packet_seconds or 0)
            self._results.add_trials(title, plan, trials, mesh.speed)
        else:
            # In a thread, so that the agents go on answering.
            self._results.add_playback(title, plan, await asyncio.to_thread(mesh.play, plan))
            # Under contention a guarantee holds only while the others keep to their rates.
            demands = () if mesh.network.is_contended else self.scenario.demands
            results = await asyncio.to_thread(under_overload, demands, plan, mesh.play)
            self._results.add_guarantees(plan, results)

    async def _keep_up(self, mesh: EmulatedMesh | PacketMesh) -> None:
        """The routes from beyond the gateways follow each new plan."""
        seen = mesh.table_changes
        while True:
            await asyncio.sleep(0.5)
            if isinstance(mesh, PacketMesh) and seen != mesh.table_changes:
                seen = mesh.table_changes
                await mesh.route_inward()


@contextlib.asynccontextmanager
async def _controller(address: str | None) -> AsyncIterator[str]:
    if address is not None:
        yield address
        return
    with tempfile.TemporaryDirectory(prefix="jrcasd-") as directory:
        async with DaemonProcess(Path(directory), "--time-limit", 3) as daemon:
            note(f"Started a daemon at {daemon.address}; its page is http://{daemon.http}/")
            await daemon.wait_for("ready")
            yield daemon.address


async def _wait_for(operator: Operator) -> None:
    """A script may have started the controller a moment ago. The next call reports any failure."""
    for knock in range(_KNOCKS):
        try:
            operator.status(counts_only=True)
            return
        except ControllerError as error:
            if "Connection refused" not in error.message and "starting" not in error.message:
                return
        if not knock:
            note("Waiting for the controller.")
        await asyncio.sleep(_KNOCK_SECONDS)


def _declare(operator: Operator, declared: Scenario, scenario: Scenario) -> None:
    """Nodes cannot report the frame, the channels, the interference model or the policy."""
    if scenario.nodes and _is_blank(declared):
        operator.apply(scenario)
        note("The controller had no scenario, so this one is applied.")
    elif _settings(declared) != _settings(scenario):
        note("warning: the controller has another frame, channels, interference model or policy")
        note("than this scenario, and keeps them. `jrcasd apply` would change that.")


def _is_blank(declared: Scenario) -> bool:
    return not declared.nodes and _settings(declared) == _settings(Scenario())


def _settings(scenario: Scenario) -> tuple[object, ...]:
    return scenario.frame, list(scenario.channels), scenario.interference, scenario.policy


def _node_tls(scenario: Scenario, tls: Tls, directory: Path) -> Callable[[str], Tls]:
    def of(node: str) -> Tls:
        stem = file_stem(node)
        return Tls(tls.ca, directory / f"{stem}.pem", directory / f"{stem}.key")

    for node in scenario.nodes:
        if not (path := of(node.id).cert).is_file():
            raise refusal("--node-certs", f"there is no {path} for node {node.id!r}")
    return of
