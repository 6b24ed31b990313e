"""A controller that sends exactly the tables that a test gives it, for what no daemon would do."""

import asyncio
import contextlib
import functools

import grpc

from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceServicer, add_MeshServiceServicer_to_server

PATIENCE_SECONDS = 60


class ScriptedController(MeshServiceServicer):
    def __init__(self, credentials=None):
        self.tables = asyncio.Queue()  # None ends the stream
        self.subscriptions, self.answers, self.topologies, self.demands = [], [], [], []
        self.certificates = []
        self.standing_by = False
        self.elected = None  # a future for its epoch
        self.report_errors = []
        self._credentials = credentials

    async def __aenter__(self):
        self._server = grpc.aio.server(options=[("grpc.http2.max_ping_strikes", 0)])
        add_MeshServiceServicer_to_server(self, self._server)
        if self._credentials:
            port = self._server.add_secure_port("127.0.0.1:0", self._credentials)
        else:
            port = self._server.add_insecure_port("127.0.0.1:0")
        self.address = f"127.0.0.1:{port}"
        await self._server.start()
        return self

    async def __aexit__(self, *_):
        await self.stop()

    async def stop(self):
        await self._server.stop(None)

    async def send(self, table):
        """Returns the agent's answer."""
        count = len(self.answers)
        self.tables.put_nowait(table)
        return (await eventually(lambda: self.answers[count:]))[0]

    async def Subscribe(self, request, context):  # noqa: N802
        if self.standing_by:
            await context.abort(grpc.StatusCode.UNAVAILABLE, "standing by")
        self.subscriptions.append(request)
        self.certificates += context.auth_context().get("x509_pem_cert", [])
        while table := await self.tables.get():
            yield table

    async def Acknowledge(self, request, context):  # noqa: N802
        self.answers.append(request)
        return pb.AcknowledgeResponse()

    async def StreamReports(self, requests, context):  # noqa: N802
        await context.abort(grpc.StatusCode.UNIMPLEMENTED, "as the first release")

    async def AwaitLeadership(self, request, context):  # noqa: N802
        if self.elected is None:
            await context.abort(grpc.StatusCode.UNIMPLEMENTED, "as the first release")
        return pb.AwaitLeadershipResponse(epoch=await asyncio.shield(self.elected))

    async def ReportTopology(self, request, context):  # noqa: N802
        if self.standing_by:
            await context.abort(grpc.StatusCode.UNAVAILABLE, "standing by")
        self.topologies.append(request)
        if self.report_errors:
            await context.abort(self.report_errors.pop(0), "not like this")
        return pb.ReportTopologyResponse(revision=len(self.topologies))

    async def ReportDemands(self, request, context):  # noqa: N802
        self.demands.append(request)
        return pb.ReportDemandsResponse(revision=1)


def table(version, epoch=1, node="a", **fields):
    return pb.NodeTable(node=node, version=version, epoch=epoch, **fields)


async def eventually(condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not (value := condition()):
            await asyncio.sleep(0.01)
    return value


@contextlib.asynccontextmanager
async def running(agent):
    task = asyncio.create_task(agent.run())
    try:
        yield agent
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def asynchronous(test):
    """Runs an async test in an event loop of its own."""

    @functools.wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(test(*arguments, **fixtures))

    return run
