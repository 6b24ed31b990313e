"""MeshService: what agents call."""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from urllib.parse import unquote

import grpc
from google.protobuf.unknown_fields import UnknownFieldSet

from jrcas._connection import ACCEPTS_GZIP, INSTANCE_KEY, WORTH_GZIP_BYTES
from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceServicer
from jrcasd.control.errors import TooOftenError
from jrcasd.control.rollout.holders import Caller
from jrcasd.control.rules import MAX_REJECTION_CHARACTERS, MAX_STREAMS_PER_NODE
from jrcasd.control.state.reports import check_node_id
from jrcasd.formats.text.wording import shown
from jrcasd.model.errors import InputError, refusal
from jrcasd.server.leader import Leader
from jrcasd.server.rpc.call_context import Context, Dispatcher
from jrcasd.server.rpc.mailboxes import Mailbox
from jrcasd.server.store.base import next_epoch

log = logging.getLogger(__name__)

# Epochs are times. This leaves room for any wrong clock, and none for using up the epochs.
_EPOCH_HORIZON = 200 * 365 * 86_400_000

Report = pb.ReportTopologyRequest | pb.ReportDemandsRequest | pb.FaultReport | pb.RadioReport


def _caller_of(context: Context) -> Caller:
    metadata = context.invocation_metadata() or ()
    instance = next((str(value) for key, value in metadata if key == INSTANCE_KEY), "")
    return Caller(unquote(context.peer()), instance)


class MeshService(MeshServiceServicer):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, self._metrics = dispatcher, dispatcher.metrics
        self._changed, self._unchanged = map(
            dispatcher.metrics.reports.labels, ("changed", "unchanged")
        )
        self._open_calls: Counter[str] = Counter()  # by node, apart from Subscribe

    async def ReportTopology(
        self, request: pb.ReportTopologyRequest, context: Context
    ) -> pb.ReportTopologyResponse:
        return pb.ReportTopologyResponse(revision=await self._report(request, context))

    async def ReportDemands(
        self, request: pb.ReportDemandsRequest, context: Context
    ) -> pb.ReportDemandsResponse:
        return pb.ReportDemandsResponse(revision=await self._report(request, context))

    async def StreamReports(  # type: ignore[override]
        self, requests: AsyncIterator[pb.StreamReportsRequest], context: Context
    ) -> None:
        async with self._dispatcher.answering(context), contextlib.AsyncExitStack() as counted:
            node = None
            async for request in requests:
                if node is None:
                    node = request.topology.node.id or request.demands.node
                    node = node or request.faults.node or request.radios.node
                    counted.enter_context(self.counted(node))
                await context.write(await self.take_reports(request))

    # Not a generator: one that is cancelled in a write is cleaned up only when it is collected.
    async def Subscribe(  # type: ignore[override]
        self, request: pb.SubscribeRequest, context: Context
    ) -> None:
        subscription = self.subscription(request, _caller_of(context))
        async with self._dispatcher.answering(context), subscription as mailbox:
            if ACCEPTS_GZIP in (context.invocation_metadata() or ()):
                context.set_compression(grpc.Compression.Gzip)
            while True:
                table = (await mailbox.take()).message()
                if table.ByteSize() < WORTH_GZIP_BYTES:
                    context.disable_next_message_compression()
                await context.write(table)
                self._metrics.tables_sent.inc()

    async def Acknowledge(
        self, request: pb.AcknowledgeRequest, context: Context
    ) -> pb.AcknowledgeResponse:
        async with self._dispatcher.answering(context):
            self.acknowledge(request, _caller_of(context))
            return pb.AcknowledgeResponse()

    async def AwaitLeadership(
        self, request: pb.AwaitLeadershipRequest, context: Context
    ) -> pb.AwaitLeadershipResponse:
        async with self._dispatcher.answering(context):
            check_node_id(request.node)
            with self.counted(request.node):
                leader = await self._dispatcher.next_leader()
            return pb.AwaitLeadershipResponse(epoch=leader.controller.rollout.epoch)

    @contextlib.asynccontextmanager
    async def subscription(
        self, request: pb.SubscribeRequest, caller: Caller
    ) -> AsyncIterator[Mailbox]:
        """The node is connected for as long as this lasts."""
        leader = self._dispatcher.require_leader()
        node, controller = request.node, leader.controller
        claimed = controller.claim_of(request)
        if claimed and claimed.epoch > controller.rollout.epoch:
            if claimed.epoch > next_epoch() + _EPOCH_HORIZON:
                raise refusal("inForce.epoch", f"{claimed.epoch} is no controller's epoch")
            await leader.outrank(claimed.epoch)
        holder = controller.connect(node, claimed, time.monotonic(), caller)
        if len(controller.holders.counted(node)) > 1:
            leader.mailboxes.repeat(node)
        log.debug("agent connected", extra={"node": node})
        try:
            with leader.mailboxes.open(node) as mailbox:
                leader.wake()
                yield mailbox
        finally:
            controller.disconnect(node, holder, time.monotonic())
            leader.wake()
            log.debug("agent disconnected", extra={"node": node})

    def acknowledge(self, request: pb.AcknowledgeRequest, caller: Caller) -> None:
        # It needs no wait for the store: whatever it frees is granted only after a commit.
        leader = self._dispatcher.require_leader()
        if leader.controller.acknowledge(request, time.monotonic(), caller):
            leader.wake()
            if request.error:
                self._metrics.tables_rejected.inc()
                reason = request.error[:MAX_REJECTION_CHARACTERS]
                fields = {"node": request.node, "version": request.version, "reason": reason}
                log.warning("table rejected", extra=fields)

    async def _report(self, report: Report, context: Context) -> int:
        async with self._dispatcher.serving(context) as leader:
            self._take(leader, report)
            return await leader.save()

    async def take_reports(self, request: pb.StreamReportsRequest) -> pb.StreamReportsResponse:
        """Finds the leader anew, so that an idle stream keeps no past term's state alive."""
        leader, response = self._dispatcher.require_leader(), pb.StreamReportsResponse()
        if not (reports := request.ListFields()) or UnknownFieldSet(request):
            raise refusal(
                "", "a request holds topology, demands, faults or radios, and nothing else"
            )
        for field, report in reports:
            try:
                self._take(leader, report)
            except (InputError, TooOftenError) as error:
                code, message, _ = self._dispatcher.failure_of(error)
                refused = getattr(response, f"{field.name}_refusal")
                refused.code, refused.message = code.value[0], message
        response.revision = await leader.save()
        return response

    def _take(self, leader: Leader, report: Report) -> None:
        if isinstance(report, pb.FaultReport):
            if leader.controller.report_faults(report, time.monotonic()):
                leader.wake()
            return
        if isinstance(report, pb.RadioReport):
            if leader.controller.report_radios(report, time.monotonic()):
                leader.wake()
            return
        leader.require_store()
        try:
            if isinstance(report, pb.ReportTopologyRequest):
                changed = leader.controller.report_topology(report, time.monotonic())
            else:
                changed = leader.controller.report_demands(report, time.monotonic())
        except (InputError, TooOftenError):
            self._metrics.reports.labels("refused").inc()
            raise
        (self._changed if changed else self._unchanged).inc()

    @contextlib.contextmanager
    def counted(self, node: str) -> Iterator[None]:
        if self._open_calls[node] >= MAX_STREAMS_PER_NODE:
            limit = f"{MAX_STREAMS_PER_NODE:,} open calls"
            raise TooOftenError(f"{shown(node)} has reached the limit of {limit}")
        self._open_calls[node] += 1
        try:
            yield
        finally:
            self._open_calls[node] -= 1
            if not self._open_calls[node]:
                del self._open_calls[node]
