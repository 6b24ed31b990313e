"""Puts the parts together, leads whenever the store says so, and stops on a signal."""

import asyncio
import contextlib
import gc
import logging
import resource
import signal
import struct
import sys
import time
from collections.abc import Iterator

import grpc
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client.core import GaugeMetricFamily

from jrcas.v1.analysis_service_pb2_grpc import add_AnalysisServiceServicer_to_server
from jrcas.v1.mesh_service_pb2_grpc import add_MeshServiceServicer_to_server
from jrcas.v1.operator_service_pb2_grpc import add_OperatorServiceServicer_to_server
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcas.v1.status_pb2 import Status
from jrcas.v1.tdma_service_pb2_grpc import add_TdmaServiceServicer_to_server
from jrcasd.control.controller import Controller
from jrcasd.control.state.declared import Declared
from jrcasd.formats.codec.scenario import read_scenario
from jrcasd.model.errors import InputError
from jrcasd.server import heap, ports, systemd
from jrcasd.server.leader import Leader
from jrcasd.server.metrics import Metrics, gauge, mesh_gauges
from jrcasd.server.page import Page
from jrcasd.server.polling.routes import Polling
from jrcasd.server.rpc.analysis_service import AnalysisService
from jrcasd.server.rpc.call_context import Dispatcher
from jrcasd.server.rpc.mesh_service import MeshService
from jrcasd.server.rpc.operator_service import OperatorService
from jrcasd.server.rpc.queries import Queries
from jrcasd.server.rpc.tdma_service import TdmaService
from jrcasd.server.security.guard import Guard
from jrcasd.server.settings import Settings
from jrcasd.server.store import LeadershipLostError, Store, StoreError, Term, open_store
from jrcasd.server.store.base import DamagedError
from jrcasd.server.workers.planner_process import PlannerProcess

log = logging.getLogger(__name__)

_TRIM_SECONDS = 60.0
SERVICES = [f"jrcas.v1.{name}Service" for name in ("Mesh", "Operator", "Analysis", "Tdma")]
GRACE_SECONDS = 1.0


class Daemon:
    """Making one checks the settings and the files that they name, and touches nothing."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._metrics = settings, Metrics()
        addresses = str(settings.listen), str(settings.http)
        audit_log = settings.state_dir / "audit.log"
        agents = str(settings.agent_listen) if settings.agent_listen else None
        self._guard = Guard(settings.security, *addresses, audit_log, self._metrics.error, agents)
        self._file = settings.scenario and Declared.checked(read_scenario(settings.scenario))
        self._dispatcher = Dispatcher(self._metrics)
        self._mesh = MeshService(self._dispatcher)
        self._polling = Polling(self._mesh, self._dispatcher, self._guard, settings)
        self._planner = PlannerProcess(settings.planner, self._metrics)
        self._is_warm = False
        self._name = settings.name
        self._metrics.add_gauges(self._gauges)

    async def run(self) -> None:
        """Until SIGTERM or SIGINT. Raises OSError or StoreError."""
        _tune_process()
        stopping = asyncio.Event()
        for each in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(each, stopping.set)
        async with contextlib.AsyncExitStack() as closing:
            store = open_store(self._settings.state_dir, self._settings.etcd, self._metrics.error)
            closing.push_async_callback(store.close)
            await self._listen(closing)
            try:
                async with asyncio.TaskGroup() as group:
                    duties = (
                        self._planner.supervise(),
                        self._lead_when_elected(store),
                        self._announce_readiness(),
                        self._guard.watch(),
                        self._polling.sessions.keep_sweeping(),
                        systemd.feed_watchdog(),
                        _return_free_memory(),
                    )
                    tasks = [group.create_task(duty) for duty in duties]
                    await stopping.wait()
                    log.info("stopping")
                    systemd.notify("STOPPING=1")
                    for task in tasks:
                        task.cancel()
            except* StoreError as failures:
                raise _first(failures) from None
        log.info("stopped")

    async def _listen(self, closing: contextlib.AsyncExitStack) -> None:
        settings, guard = self._settings, self._guard
        server, address = ports.grpc_server(settings.listen, guard, settings.keepalive_seconds)
        await self._add_services(server, closing)
        page = Page(self._in_force, self._status)
        closing.push_async_callback(page.close)
        routes = [*ports.http_routes(self._metrics, self._is_ready), *page.routes()]
        await server.start()
        closing.push_async_callback(server.stop, GRACE_SECONDS)
        runner, http = await ports.http_server(settings.http, guard, routes)
        closing.push_async_callback(runner.cleanup)
        self._name = self._name or str(address)
        bound = {"grpc": str(address), "http": str(http)}
        if wanted := settings.agent_listen:
            runner, agents = await ports.agents_server(wanted, guard, self._polling.routes())
            closing.push_async_callback(runner.cleanup)
            bound["agents"] = str(agents)
        log.info("listening", extra=bound)

    async def _add_services(
        self, server: grpc.aio.Server, closing: contextlib.AsyncExitStack
    ) -> None:
        def queries(module: str) -> Queries:
            closing.push_async_callback((made := Queries(module)).close)
            return made

        dispatcher, in_force = self._dispatcher, self._in_force
        analysis = AnalysisService(dispatcher, in_force, queries("jrcasd.insight.answers"))
        tdma = TdmaService(dispatcher, in_force, queries("jrcasd.insight.tdma"))
        self._health = health.aio.HealthServicer()
        add_MeshServiceServicer_to_server(self._mesh, server)
        add_OperatorServiceServicer_to_server(OperatorService(dispatcher), server)
        add_AnalysisServiceServicer_to_server(analysis, server)
        add_TdmaServiceServicer_to_server(tdma, server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        names = [*SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, server)
        await self._show_health()

    async def _announce_readiness(self) -> None:
        await self._planner.ready.wait()
        self._is_warm = True
        await self._show_health()
        systemd.notify("READY=1")
        log.info("ready")

    async def _lead_when_elected(self, store: Store) -> None:
        while True:
            reason = "this controller is stopping"
            try:
                await self._lead(store)
            except* LeadershipLostError as failures:
                cause = _first(failures)
                reason = f"this controller no longer leads: {cause}"
                log.warning("no longer leading", extra={"reason": str(cause)})
            finally:
                self._dispatcher.vacate(reason)
                await self._show_health()

    async def _lead(self, store: Store) -> None:
        term = await store.acquire()
        controller = await asyncio.to_thread(self._controller_of, term)
        leader = Leader(self._name, controller, store, self._planner, self._metrics)
        await leader.start()
        self._dispatcher.seat(leader)
        await self._show_health()
        log.info("leading", extra={"epoch": term.epoch, "revision": controller.revision})
        del term  # its records are as large as the whole state
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(leader.run())
            raise LeadershipLostError(await store.wait_lost())

    def _controller_of(self, term: Term) -> Controller:
        rules, now = self._settings.rules, time.monotonic()
        try:
            controller = Controller(rules, term.records, term.epoch, now, term.restored)
            if not self._planner.ready.is_set():  # a warm one does it while agents reconnect
                controller.publisher.take_up_plan()
        except (DecodeError, InputError, LookupError, ValueError, struct.error) as error:
            raise DamagedError("the saved state", f"{type(error).__name__}: {error}") from error
        if term.restored:
            held = bool(controller.steering.hold_cause)
            log.warning("the state comes from a backup", extra={"plan_held": held})
        if self._file and controller.declare_file(self._file, now):
            log.info("scenario file applied", extra={"path": self._settings.scenario})
        return controller

    def _is_ready(self) -> bool:
        return self._is_warm and self._dispatcher.leader is not None

    async def _show_health(self) -> None:
        response = health_pb2.HealthCheckResponse
        for service in "", *SERVICES:
            state = response.SERVING if self._is_ready() else response.NOT_SERVING
            await self._health.set(service, state)

    def _in_force(self) -> tuple[Scenario, Plan] | None:
        published = self._dispatcher.leader and self._dispatcher.leader.saved.published
        return (published.scenario, published.plan) if published else None

    def _status(self) -> Status | None:
        return self._dispatcher.leader.status(with_nodes=True) if self._dispatcher.leader else None

    def _gauges(self) -> Iterator[GaugeMetricFamily]:
        leader = self._dispatcher.leader
        yield gauge("leader", "1 if this controller leads.", leader is not None)
        yield gauge("streams", "Open Subscribe calls.", len(leader.mailboxes) if leader else 0)
        if (expiry := self._guard.certificate_expires_at) is not None:
            meaning = "When the controller's certificate expires."
            yield gauge("certificate_expiry_timestamp_seconds", meaning, expiry)
        if leader:
            cells = leader.saved.published.record.cells if leader.saved.published else 0
            demand_mbps = sum(part.demand_mbps for part in leader.controller.mesh.parts.values())
            yield from mesh_gauges(leader.status(with_nodes=False), cells, demand_mbps)


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


async def _return_free_memory() -> None:
    while True:
        await asyncio.sleep(_TRIM_SECONDS)
        await asyncio.to_thread(heap.return_free_pages)


def _tune_process() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)  # each agent takes one
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    # A large mesh is millions of long-lived objects, and each full collection walks them all.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    sys.setswitchinterval(0.001)  # the event loop waits this long for a thread at each turn
