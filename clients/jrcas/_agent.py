"""The agent: keeps one node subscribed to whichever controller is in charge."""

import asyncio
import contextlib
import logging
import math
import random
import secrets
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import grpc

from jrcas._connection import (
    ACCEPTS_GZIP,
    INSTANCE_KEY,
    WORTH_GZIP_BYTES,
    Tls,
    addresses_of,
    controller_error,
    read_pem,
)
from jrcas._failover import FailoverDriver
from jrcas._keeper import Driver, StaleTableError, StrandingTableError, TableKeeper
from jrcas._patience import Patience
from jrcas._reporter import CALL_SECONDS, Reporter
from jrcas._routes import RouteDriver
from jrcas._trial import Trial
from jrcas._watch import PROBE_SECONDS, NeighbourWatch
from jrcas._wifi import WifiDriver
from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceStub
from jrcas.v1.scenario_pb2 import Demand, Link, Node, PathLoss
from jrcas.v1.status_pb2 import RadioState

if TYPE_CHECKING:
    from jrcas.v1.mesh_service_pb2_grpc import MeshServiceAsyncStub

_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.2, 3.0
_STANDBY_PAUSE_SECONDS = 7.0
_RESTORE_AFTER_SECONDS = 3.0
_WELCOME_SECONDS = 1.0
_CERTIFICATE_CHECK_SECONDS = 5.0
_UNSETTLED = (grpc.ChannelConnectivity.IDLE, grpc.ChannelConnectivity.CONNECTING)

log = logging.getLogger("jrcas")


class Agent:
    """Reports for one node, and puts its tables in force through `drivers`, in order.

    `state_file` keeps the last table across restarts. `in_force` is the table that the radios
    already run, for a caller who knows. Next hops are probed every `probe_seconds`; with 0, never.
    """

    def __init__(
        self,
        node: str,
        controllers: str | Sequence[str],
        drivers: Sequence[Driver],
        *,
        tls: Tls | None = None,
        state_file: Path | None = None,
        in_force: pb.NodeTable | None = None,
        report_seconds: float = 30.0,
        keepalive_seconds: float = 2.0,
        probe_seconds: float = PROBE_SECONDS,
    ) -> None:
        self._node, self._addresses, self._tls = node, addresses_of(controllers), tls
        self._patience = {address: Patience(keepalive_seconds) for address in self._addresses}
        self._drivers = [FailoverDriver(driver, in_force) for driver in drivers]
        self._routes = [each for each in drivers if isinstance(each, RouteDriver)]
        interface, radios = next(((x.interface, x.radios) for x in self._routes), ("", {}))
        self._watch = NeighbourWatch(interface, probe_seconds, self._fail_over, radios)
        self._said_silent: set[str] = set()
        self._faults: list[str] = []
        self._reporter = Reporter(report_seconds, lambda: self.report_faults(self._faults))
        self._trial = next((Trial(each) for each in drivers if isinstance(each, WifiDriver)), None)
        state_file = state_file and Path(state_file)
        self._keeper = TableKeeper(
            node, self._drivers, state_file, in_force, self._watch.follow, self._trial
        )
        self._instance = INSTANCE_KEY, secrets.token_hex(8)
        self._turn = asyncio.Lock()
        self._connected = False
        self._calls: list[grpc.aio.Call] = []  # to the controller that has the turn
        self._epoch = 0  # of that controller
        self._standbys: set[str] = set()  # each will say when it leads
        self._last_served = time.monotonic()

    @property
    def table(self) -> pb.NodeTable | None:
        return self._keeper.table

    @property
    def connected(self) -> bool:
        return self._connected

    def report_topology(
        self,
        node: Node,
        links: Iterable[Link],
        path_losses: Iterable[PathLoss] = (),
        *,
        heard: Iterable[str] | None = None,
        no_uplink: bool = False,
        tuned_channels: Iterable[int] = (),
    ) -> None:
        """Replaces what is reported of this node, its outgoing links and its incoming losses.

        `heard` names all that its radios hear, if that is known: links from others are then lost.
        With `no_uplink` it is no gateway, whatever is declared. `tuned_channels` has the channel
        of each radio, for radios that hear no other.
        """
        if node.id != self._node:
            raise ValueError(f"the agent of {self._node!r} cannot report for {node.id!r}")
        report = pb.ReportTopologyRequest(node=node, links=links, path_losses=path_losses)
        report.no_uplink = no_uplink
        report.tuned_channels.extend(tuned_channels)
        if isinstance(heard, str):
            raise ValueError("expected a list of node ids")
        if heard is not None:
            report.heard.CopyFrom(pb.Heard(nodes=sorted(heard)))
        self._reporter.offer(report)

    def report_demands(self, demands: Iterable[Demand]) -> None:
        self._reporter.offer(pb.ReportDemandsRequest(node=self._node, demands=demands))

    def report_radios(self, radios: Iterable[RadioState]) -> None:
        """Replaces what status shows of this node's radios. It changes no plan."""
        self._reporter.offer(pb.RadioReport(node=self._node, radios=radios))

    def report_faults(self, faults: Iterable[str]) -> None:
        """Replaces what status says is missing or broken on this node. It changes no plan."""
        self._faults = list(faults)
        own = [fault for each in self._routes for fault in each.faults] + self._watch.faults
        own += [self._trial.complaint] if self._trial and self._trial.complaint else []
        refusals = self._reporter.refusals.items()
        own += [f"its {kind} report is refused: {reason}" for kind, reason in refusals]
        texts = [fault[:200].encode(errors="replace").decode() for fault in self._faults + own]
        self._reporter.offer(pb.FaultReport(node=self._node, faults=texts))

    def set_silent(self, neighbours: Iterable[str]) -> None:
        """For a radio that knows which neighbours it has lost. Traffic avoids them at once, until a
        later call leaves them out."""
        if isinstance(neighbours, str):
            raise ValueError("expected a list of node ids")
        self._said_silent = set(neighbours)
        self._fail_over()

    async def reported(self) -> int:
        """Waits until the controller holds the newest reports, and returns their revision.

        Raises ControllerError if it refused one.
        """
        return await self._reporter.revision()

    async def run(self) -> None:
        """Runs until cancelled. The table stays in force afterwards."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._watch.run())
            if self._trial:
                tasks.create_task(self._keep_judging(self._trial.radios.go_back_seconds / 60))
            for driver in self._drivers:
                tasks.create_task(driver.run())
            for address in self._addresses:
                tasks.create_task(self._keep_trying(address))
            # While this node was away its cells may have gone to others, so a controller
            # gets the first word.
            await asyncio.sleep(_RESTORE_AFTER_SECONDS)
            await self._keeper.restore()

    async def _keep_judging(self, tick_seconds: float) -> None:
        while True:
            await asyncio.sleep(tick_seconds)
            if await self._keeper.judge_trial(tick_seconds, self._connected):
                self._leave()  # a subscription that is under way names the abandoned table
            self.report_faults(self._faults)

    def _fail_over(self) -> None:
        for driver in self._drivers:
            driver.avoid(self._said_silent | self._watch.silent)
        self.report_faults(self._faults)

    async def _keep_trying(self, address: str) -> None:
        last_reason = ""
        while True:
            try:
                reason = await self._visit(address)
            except grpc.RpcError as error:
                reason = str(controller_error(error))
            except (OSError, StaleTableError) as error:
                reason = str(error)
            level = logging.DEBUG if reason == last_reason else logging.WARNING
            log.log(level, "%s: %r", address, reason)
            last_reason = reason
            await self._pause()

    async def _pause(self) -> None:
        """Between two tries at one controller."""
        # Short while a takeover may be under way that no standby will tell of. Then ever longer.
        pause = math.inf if self._standbys else (time.monotonic() - self._last_served) / 4
        pause = min(max(pause, _SHORTEST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS)
        await asyncio.sleep(pause * random.uniform(0.5, 1.0))
        # For as long as another controller serves, this one is wanted only as a standby.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STANDBY_PAUSE_SECONDS), self._turn:
                pass

    async def _visit(self, address: str) -> str:
        """Serves one controller for as long as that lasts, and says why it ended."""
        pem = read_pem(self._tls) if self._tls else None
        options = self._patience[address].options(self._tls)
        channel = (
            grpc.aio.secure_channel(address, grpc.ssl_channel_credentials(*pem), options)
            if pem
            else grpc.aio.insecure_channel(address, options)
        )
        async with channel:
            # Connecting comes before the turn, so that a frozen controller holds up no other.
            while (state := channel.get_state(try_to_connect=True)) in _UNSETTLED:
                await channel.wait_for_state_change(state)
            stub = MeshServiceStub(channel)
            epoch = await self._until_it_leads(address, stub) if self._addresses[1:] else 0
            if epoch and self._turn.locked():
                if epoch <= max(self._epoch, self.table.epoch if self.table else 0):
                    return "another controller has replaced it"
                self._leave()
            async with self._turn:
                self._epoch = epoch
                with self._patience[address].stream(channel):
                    return await self._serve(address, stub, pem)

    async def _until_it_leads(self, address: str, stub: "MeshServiceAsyncStub") -> int:
        """Returns its epoch, or 0 at once from an older controller, which cannot say."""
        self._standbys.add(address)
        try:
            return (await stub.AwaitLeadership(pb.AwaitLeadershipRequest(node=self._node))).epoch
        except grpc.RpcError as error:
            if controller_error(error).code != grpc.StatusCode.UNIMPLEMENTED:
                raise
            return 0
        finally:
            self._standbys.remove(address)

    def _leave(self) -> None:
        """Only calls are cancelled: a table that is being applied must get to its end."""
        for call in self._calls:
            call.cancel()

    async def _serve(
        self, address: str, stub: "MeshServiceAsyncStub", pem: tuple[bytes, ...] | None
    ) -> str:
        request = pb.SubscribeRequest(node=self._node, in_force=self.table)
        gzip = grpc.Compression.Gzip if request.ByteSize() >= WORTH_GZIP_BYTES else None
        tables = stub.Subscribe(request, metadata=(ACCEPTS_GZIP, self._instance), compression=gzip)
        self._calls, welcomed = [tables], asyncio.Event()
        reporting = asyncio.create_task(self._report_once_welcome(stub, welcomed))
        renewal = asyncio.create_task(self._until_renewed(pem))
        renewal.add_done_callback(lambda _: tables.cancel())
        try:
            async for table in tables:
                welcomed.set()
                self._patience[address].note_table()
                await self._answer(stub, table)
                if not self._connected:
                    log.info("following %s", address)
                self._connected = True
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if task is None or task.cancelling():
                raise
            return "the certificate has changed" if renewal.done() else "another controller leads"
        finally:
            reporting.cancel()
            renewal.cancel()
            self._reporter.forget_answers()
            if self._connected:
                self._connected, self._last_served = False, time.monotonic()
        return "the controller ended the stream"

    async def _report_once_welcome(
        self, stub: "MeshServiceAsyncStub", welcomed: asyncio.Event
    ) -> None:
        """A standby turns the stream away at once, and is spared the reports. A leader may be
        waiting for them before it sends a table."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WELCOME_SECONDS):
                await welcomed.wait()
        # A standby has taken over the stored reports too, so the mesh's tables go before repeats.
        await self._reporter.run(stub, _LONGEST_PAUSE_SECONDS if self._epoch else 0.0)

    async def _answer(self, stub: "MeshServiceAsyncStub", table: pb.NodeTable) -> None:
        answer = pb.AcknowledgeRequest(node=self._node, version=table.version, epoch=table.epoch)
        try:
            answer.error = await self._keeper.take(table)
        except StrandingTableError as error:
            answer.error, answer.stranded = str(error), True
        except StaleTableError as stale:
            answer.error = str(stale)
            with contextlib.suppress(grpc.RpcError):
                await self._acknowledge(stub, answer, _LONGEST_PAUSE_SECONDS)
            raise
        if answer.error:
            log.error("rejected table %d: %r", table.version, answer.error)
        else:
            log.info("table %d of plan %d is in force", table.version, table.plan_version)
        await self._acknowledge(stub, answer, CALL_SECONDS)

    async def _acknowledge(
        self, stub: "MeshServiceAsyncStub", answer: pb.AcknowledgeRequest, seconds: float
    ) -> None:
        if not self._calls[0].cancelled():  # or the next subscription says what is in force
            call = stub.Acknowledge(answer, timeout=seconds, metadata=(self._instance,))
            self._calls[1:] = [call]
            await call

    async def _until_renewed(self, pem: tuple[bytes, ...] | None) -> None:
        while self._tls:
            await asyncio.sleep(_CERTIFICATE_CHECK_SECONDS)
            with contextlib.suppress(OSError):
                if read_pem(self._tls) != pem:
                    return
        await asyncio.Event().wait()  # without TLS nothing is ever renewed
