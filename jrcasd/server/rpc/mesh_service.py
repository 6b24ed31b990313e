"""MeshService: what agents call."""

import logging
import time
from collections.abc import Callable

from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceServicer
from jrcasd.control.controller import Controller
from jrcasd.control.errors import TooOftenError
from jrcasd.control.rules import MAX_REJECTION_CHARACTERS
from jrcasd.model.errors import InputError, refusal
from jrcasd.server.rpc.call_context import Context, Dispatcher
from jrcasd.server.store.base import next_epoch

log = logging.getLogger(__name__)

# Epochs are times. This leaves room for any wrong clock, and none for using up the epochs.
_EPOCH_HORIZON = 200 * 365 * 86_400_000


class MeshService(MeshServiceServicer):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, self._metrics = dispatcher, dispatcher.metrics
        self._changed, self._unchanged = map(
            dispatcher.metrics.reports.labels, ("changed", "unchanged")
        )

    async def ReportTopology(
        self, request: pb.ReportTopologyRequest, context: Context
    ) -> pb.ReportTopologyResponse:
        revision = await self._report(context, lambda c, now: c.report_topology(request, now))
        return pb.ReportTopologyResponse(revision=revision)

    async def ReportDemands(
        self, request: pb.ReportDemandsRequest, context: Context
    ) -> pb.ReportDemandsResponse:
        revision = await self._report(context, lambda c, now: c.report_demands(request, now))
        return pb.ReportDemandsResponse(revision=revision)

    # Not a generator: one that is cancelled in a write is cleaned up only when it is collected.
    async def Subscribe(  # type: ignore[override]
        self, request: pb.SubscribeRequest, context: Context
    ) -> None:
        async with self._dispatcher.serving(context) as leader:
            node, controller = request.node, leader.controller
            claimed = controller.claim_of(request)
            if claimed and claimed.epoch > controller.rollout.epoch:
                if claimed.epoch > next_epoch() + _EPOCH_HORIZON:
                    raise refusal("inForce.epoch", f"{claimed.epoch} is no controller's epoch")
                await leader.outrank(claimed.epoch)
            controller.connect(node, claimed, time.monotonic())
            log.debug("agent connected", extra={"node": node})
            try:
                with leader.mailboxes.open(node) as mailbox:
                    leader.wake()
                    while True:
                        await context.write((await mailbox.take()).message())
                        self._metrics.tables_sent.inc()
            finally:
                controller.disconnect(node, time.monotonic())
                leader.wake()
                log.debug("agent disconnected", extra={"node": node})

    async def Acknowledge(
        self, request: pb.AcknowledgeRequest, context: Context
    ) -> pb.AcknowledgeResponse:
        # It needs no wait for the store: whatever it frees is granted only after a commit.
        async with self._dispatcher.serving(context) as leader:
            if leader.controller.acknowledge(request, time.monotonic()):
                leader.wake()
                if request.error:
                    self._metrics.tables_rejected.inc()
                    reason = request.error[:MAX_REJECTION_CHARACTERS]
                    fields = {"node": request.node, "version": request.version, "reason": reason}
                    log.warning("table rejected", extra=fields)
            return pb.AcknowledgeResponse()

    async def _report(self, context: Context, take: Callable[[Controller, float], bool]) -> int:
        async with self._dispatcher.serving(context) as leader:
            leader.require_store()
            try:
                changed = take(leader.controller, time.monotonic())
            except (InputError, TooOftenError):
                self._metrics.reports.labels("refused").inc()
                raise
            (self._changed if changed else self._unchanged).inc()
            return await leader.save()
