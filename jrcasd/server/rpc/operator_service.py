"""OperatorService: what operators and their tools call."""

import asyncio
import time
from collections.abc import Callable

from jrcas.v1 import operator_service_pb2 as pb
from jrcas.v1.operator_service_pb2_grpc import OperatorServiceServicer
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcas.v1.status_pb2 import PlanRecord, Status
from jrcasd.control.controller import Controller
from jrcasd.control.errors import StaleError
from jrcasd.control.publishing.history import Published
from jrcasd.control.publishing.steering import Order
from jrcasd.control.state import edits
from jrcasd.control.state.declared import Declared, copy_of
from jrcasd.formats.validation.settings import check_known_fields
from jrcasd.model.errors import refusal
from jrcasd.server.leader import Leader
from jrcasd.server.rpc.call_context import Context, Dispatcher


class OperatorService(OperatorServiceServicer):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._serving = dispatcher.serving

    async def GetScenario(self, request: pb.GetScenarioRequest, context: Context) -> Scenario:
        async with self._serving(context) as leader:
            saved = leader.saved
            if not request.declared_only:
                return saved.snapshot.scenario()
            scenario = copy_of(saved.declared.scenario)
            scenario.revision, scenario.etag = saved.snapshot.revision, saved.declared.etag
            return scenario

    async def GetPlan(self, request: pb.GetPlanRequest, context: Context) -> Plan:
        async with self._serving(context) as leader:
            if request.proposal:
                return leader.controller.steering.proposed_plan(request.proposal).plan
            latest = await _published(
                leader, lambda each: each.snapshot.revision >= request.min_revision
            )
            if request.version in (0, latest.record.version):
                return latest.plan
            return leader.controller.publisher.history.plan(request.version, latest.record.version)

    async def WatchPlans(  # type: ignore[override]
        self, request: pb.WatchPlansRequest, context: Context
    ) -> None:
        async with self._serving(context) as leader:
            seen = 0

            def is_new(published: Published) -> bool:
                return published.record.version > seen

            while True:
                latest = await _published(leader, is_new, hurry=False)
                seen, plan = latest.record.version, None if request.records_only else latest.plan
                await context.write(pb.WatchPlansResponse(record=latest.record, plan=plan))

    async def GetStatus(self, request: pb.GetStatusRequest, context: Context) -> Status:
        async with self._serving(context) as leader:
            return leader.status(with_nodes=not request.counts_only)

    async def GetTable(self, request: pb.GetTableRequest, context: Context) -> pb.GetTableResponse:
        async with self._serving(context) as leader:
            controller, response = leader.controller, pb.GetTableResponse()
            controller.require_node(request.node)
            if (published := controller.publisher.published) and controller.publisher.has_targets:
                planned = controller.rollout.goals.target(request.node).message(request.node)
                planned.plan_version = published.record.version
                response.planned.CopyFrom(planned)
            if ledger := controller.rollout.ledgers.get(request.node):
                if ledger.sent:
                    response.sent.CopyFrom(ledger.sent.message())
                if ledger.in_force:
                    response.in_force.CopyFrom(ledger.in_force.message())
            return response

    async def GetHistory(
        self, request: pb.GetHistoryRequest, context: Context
    ) -> pb.GetHistoryResponse:
        async with self._serving(context) as leader:
            newest = leader.saved.published.record.version if leader.saved.published else 0
            records = reversed(leader.controller.publisher.history.records.values())
            saved = [record for record in records if record.version <= newest]
            return pb.GetHistoryResponse(records=saved[: request.limit or None])

    async def ApplyScenario(self, request: Scenario, context: Context) -> pb.ApplyScenarioResponse:
        async with self._serving(context) as leader, leader.editing:
            if not request.ByteSize():
                raise refusal("", "the scenario is wholly empty; to clear the mesh, give it a name")
            if request.etag not in ("", leader.controller.mesh.sources.declared.etag):
                raise StaleError("the declared scenario has changed since this one was read")
            declared = await asyncio.to_thread(Declared.checked, request)
            revision = await _change(
                leader, lambda c, now: c.declare(declared, "scenario applied", now)
            )
            return pb.ApplyScenarioResponse(revision=revision)

    async def UpdatePolicy(
        self, request: pb.UpdatePolicyRequest, context: Context
    ) -> pb.ChangeResponse:
        async with self._serving(context) as leader:
            check_known_fields(request)
            return await _edit(leader, "policy changed", lambda s: edits.update_policy(s, request))

    async def UpdateNode(
        self, request: pb.UpdateNodeRequest, context: Context
    ) -> pb.ChangeResponse:
        async with self._serving(context) as leader:
            check_known_fields(request)
            cause = f"node {request.node.id} changed"
            return await _edit(leader, cause, lambda s: edits.update_node(s, request))

    async def UpdateDemand(
        self, request: pb.UpdateDemandRequest, context: Context
    ) -> pb.ChangeResponse:
        async with self._serving(context) as leader:
            check_known_fields(request)
            cause = f"demand {request.demand.id} changed"
            reporting = leader.controller.mesh.sources.topology
            return await _edit(leader, cause, lambda s: edits.update_demand(s, request, reporting))

    async def DeleteDemand(
        self, request: pb.DeleteDemandRequest, context: Context
    ) -> pb.ChangeResponse:
        async with self._serving(context) as leader:
            cause = f"demand {request.demand} deleted"
            return await _edit(leader, cause, lambda s: edits.delete_demand(s, request.demand))

    async def DeleteNode(
        self, request: pb.DeleteNodeRequest, context: Context
    ) -> pb.ChangeResponse:
        async with self._serving(context) as leader, leader.editing:
            leader.controller.require_node(request.node)
            rest = await _edited(leader, lambda s: edits.delete_node(s, request.node))
            revision = await _change(leader, lambda c, now: c.delete_node(request.node, rest, now))
            return pb.ChangeResponse(revision=revision)

    async def Drain(self, request: pb.DrainRequest, context: Context) -> pb.ChangeResponse:
        return await self._switch(context, lambda c, now: c.set_drained(request.node, True, now))

    async def Undrain(self, request: pb.UndrainRequest, context: Context) -> pb.ChangeResponse:
        return await self._switch(context, lambda c, now: c.set_drained(request.node, False, now))

    async def Pause(self, request: pb.PauseRequest, context: Context) -> pb.ChangeResponse:
        return await self._switch(context, lambda c, now: c.set_paused(True, now))

    async def Resume(self, request: pb.ResumeRequest, context: Context) -> pb.ChangeResponse:
        return await self._switch(context, lambda c, now: c.set_paused(False, now))

    async def ApplyPlan(self, request: pb.ApplyPlanRequest, context: Context) -> PlanRecord:
        async with self._serving(context) as leader:
            check_known_fields(request)
            controller, plan, cause = leader.controller, request.plan, "plan file applied"
            if request.HasField("version"):
                plan = controller.publisher.history.plan(request.version)
                cause = f"went back to plan {request.version}"
            elif not request.HasField("plan"):
                raise refusal("", "give a version or a plan")
            leader.require_store()
            order = controller.steering.apply(
                plan, cause, controller.revision, request.repair, not request.no_hold
            )
            return await _carried_out(leader, order)

    async def Hold(self, request: pb.HoldRequest, context: Context) -> pb.ChangeResponse:
        return await self._switch(context, lambda c, _: c.steering.hold("an operator asked"))

    async def Release(self, request: pb.ReleaseRequest, context: Context) -> pb.ChangeResponse:
        return await self._switch(context, lambda c, _: c.steering.release())

    async def SetApproval(
        self, request: pb.SetApprovalRequest, context: Context
    ) -> pb.ChangeResponse:
        required = request.required
        return await self._switch(context, lambda c, _: c.steering.require_approval(required))

    async def Approve(self, request: pb.ApproveRequest, context: Context) -> PlanRecord:
        async with self._serving(context) as leader:
            leader.require_store()
            order = leader.controller.steering.approve(request.proposal, leader.controller.revision)
            return await _carried_out(leader, order)

    async def Reject(self, request: pb.RejectRequest, context: Context) -> pb.ChangeResponse:
        return await self._switch(context, lambda c, _: c.steering.reject(request.proposal))

    async def _switch(
        self, context: Context, change: Callable[[Controller, float], None]
    ) -> pb.ChangeResponse:
        async with self._serving(context) as leader:
            return pb.ChangeResponse(revision=await _change(leader, change))


async def _published(
    leader: Leader, is_wanted: Callable[[Published], bool], hurry: bool = True
) -> Published:
    def wanted() -> Published | None:
        latest = leader.saved.published
        return latest if latest and is_wanted(latest) else None

    if hurry and not wanted():
        leader.controller.publisher.pacing.hurry(time.monotonic())
        leader.wake()
    await leader.until(wanted)
    assert leader.saved.published
    return leader.saved.published


async def _change(leader: Leader, change: Callable[[Controller, float], None]) -> int:
    leader.require_store()
    change(leader.controller, time.monotonic())
    leader.wake()
    return await leader.save()


async def _carried_out(leader: Leader, order: Order) -> PlanRecord:
    leader.controller.publisher.pacing.hurry(time.monotonic())
    leader.wake()
    try:
        await leader.until(lambda: order.answer is not None)
    finally:
        leader.controller.steering.abandon(order)
    if isinstance(order.answer, Exception):
        raise order.answer
    assert order.answer
    await leader.save()
    return order.answer


async def _edit(leader: Leader, cause: str, edit: Callable[[Scenario], None]) -> pb.ChangeResponse:
    async with leader.editing:
        declared = await _edited(leader, edit)
        revision = await _change(leader, lambda c, now: c.declare(declared, cause, now))
        return pb.ChangeResponse(revision=revision)


async def _edited(leader: Leader, edit: Callable[[Scenario], None]) -> Declared:
    """On a thread: checking a whole scenario takes long enough to hold up other calls."""
    scenario = copy_of(leader.controller.mesh.sources.declared.scenario)

    def work() -> Declared:
        edit(scenario)
        return Declared.checked(scenario)

    return await asyncio.to_thread(work)
