"""One daemon on SQLite, or several on etcd, and the ways to take the leader away."""

import asyncio
import contextlib
import signal
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Self, TypeVar

import grpc

from benchmarks.rig.etcd import Etcd
from benchmarks.rig.ports import free_address
from benchmarks.rig.proxy import ProxyProcess, freeze
from jrcas import ControllerError, Operator
from jrcas.v1.operator_service_pb2 import GetStatusRequest
from jrcas.v1.operator_service_pb2_grpc import OperatorServiceStub
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.emulation.daemon_process import DaemonProcess
from jrcasd.formats.codec.scenario import write_scenario
from jrcasd.server.store.etcd_cluster import Cluster
from jrcasd.server.store.etcd_leadership import key_of

T = TypeVar("T")

POLL_SECONDS = 0.05
PATIENCE_SECONDS = 120.0
_CHANNEL_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
]


def channel_to(daemon: DaemonProcess) -> grpc.aio.Channel:
    return grpc.aio.insecure_channel(daemon.address, _CHANNEL_OPTIONS)


async def epoch_of(daemon: DaemonProcess, seconds: float = 2.0) -> int | None:
    """None unless it answers as a leader."""
    async with channel_to(daemon) as channel:
        request = GetStatusRequest(counts_only=True)
        try:
            return (await OperatorServiceStub(channel).GetStatus(request, timeout=seconds)).epoch
        except grpc.RpcError:
            return None


class Replicas:
    """With `standbys`, each daemon reaches a one-member etcd through a proxy of its own."""

    def __init__(
        self, directory: Path, scenario: Scenario, *flags: object, standbys: int = 0
    ) -> None:
        self._directory, self._scenario, self._flags = directory, scenario, flags
        self._standbys = standbys
        self._cleanup = contextlib.AsyncExitStack()
        self._proxies: dict[DaemonProcess, ProxyProcess] = {}
        self._away: set[DaemonProcess] = set()
        self.etcd = Etcd(directory / "etcd")
        self.daemons: list[DaemonProcess] = []

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as cleanup:
            file = self._directory / "scenario.json"
            write_scenario(file, self._scenario)
            if self._standbys:
                cleanup.enter_context(self.etcd)
            for number in range(1 + self._standbys):
                proxy = self._standbys and cleanup.enter_context(
                    ProxyProcess(self.etcd.endpoints[0])
                )
                daemon = DaemonProcess(
                    self._directory / f"daemon-{number}",
                    *("--scenario", file, *self._flags),
                    *(("--etcd", proxy.address) if proxy else ()),
                    listen=free_address(),
                    http=free_address(),
                )
                self.daemons.append(await cleanup.enter_async_context(daemon))
                if proxy:
                    self._proxies[daemon] = proxy
            await self.ready()
            self._cleanup = cleanup.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._cleanup.aclose()

    @property
    def addresses(self) -> list[str]:
        return [daemon.address for daemon in self.daemons]

    async def ready(self) -> None:
        """Waits until every daemon has loaded its planner."""
        for daemon in self.daemons:
            await daemon.wait_for("ready")

    async def leader(self) -> DaemonProcess:
        """Waits for one, among the daemons that are not being made to fail."""
        async with asyncio.timeout(PATIENCE_SECONDS):
            while True:
                for daemon in self.daemons:
                    if daemon not in self._away and await epoch_of(daemon):
                        return daemon
                await asyncio.sleep(POLL_SECONDS)

    async def ask(self, question: Callable[[Operator], T]) -> T:
        """Asks the leader, and the next one if that falls meanwhile."""
        while True:
            with Operator((await self.leader()).address) as operator:
                try:
                    return await asyncio.to_thread(question, operator)
                except ControllerError as error:
                    if error.code != grpc.StatusCode.UNAVAILABLE:
                        raise

    async def watch_lease(self) -> asyncio.Future[float]:
        """Resolves, once the leader's key is gone, to the last time at which etcd still had it."""
        cluster, key = Cluster(self.etcd.settings()), key_of(self.etcd.settings(), "leader")
        seen_at, (held, _) = time.monotonic(), await asyncio.to_thread(cluster.get, key)

        def watch(seen_at: float) -> float:
            deadline = seen_at + PATIENCE_SECONDS
            with contextlib.closing(cluster):
                while (now := time.monotonic()) < deadline and cluster.get(key)[0] == held:
                    seen_at = now
                    time.sleep(POLL_SECONDS / 2)
            return seen_at

        return asyncio.ensure_future(asyncio.to_thread(watch, seen_at))

    @contextlib.asynccontextmanager
    async def failing(self, daemon: DaemonProcess, fault: str) -> AsyncIterator[None]:
        """The fault lasts as long as the block, and then all is mended."""
        with contextlib.ExitStack() as mend:
            self._away.add(daemon)
            mend.callback(self._away.remove, daemon)
            match fault:
                case "kill":
                    daemon.kill()
                case "stop":
                    daemon.send_signal(signal.SIGTERM)
                case "freeze":
                    freeze(daemon.pid)
                    mend.callback(daemon.send_signal, signal.SIGCONT)
                case "partition":  # from etcd only, so agents still hear it: the harder case
                    self._proxies[daemon].cut()
                    mend.callback(self._proxies[daemon].heal)
                case "etcd":
                    self.etcd.stop()
                case _:
                    raise ValueError(f"there is no fault {fault!r}")
            yield
        if fault == "etcd":
            await asyncio.to_thread(self.etcd.start)
        elif fault in ("kill", "stop"):
            await daemon.stop()
            await daemon.start()
