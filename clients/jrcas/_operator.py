"""The operator's client."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Self, TypeVar

import grpc

from jrcas._connection import (
    DEFAULT_CONTROLLER,
    ControllerError,
    Tls,
    addresses_of,
    channel_options,
    controller_error,
    read_pem,
)
from jrcas.v1 import operator_service_pb2 as pb
from jrcas.v1.operator_service_pb2_grpc import OperatorServiceStub
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Demand, Node, Policy, Scenario
from jrcas.v1.status_pb2 import PlanRecord, Status

_Stub = TypeVar("_Stub")
_Request = TypeVar("_Request")
_Answer = TypeVar("_Answer")

_KEEPALIVE_SECONDS = 3.0


class Operator:
    """Blocking calls to whichever of `controllers` is in charge. They raise ControllerError.

    Each change returns the scenario revision that holds it, to wait for with `plan`. Those that
    publish a plan return its record.
    """

    def __init__(
        self,
        controllers: str | Sequence[str] = DEFAULT_CONTROLLER,
        *,
        tls: Tls | None = None,
        timeout_seconds: float = 60.0,
    ) -> None:
        self._addresses, self._tls = addresses_of(controllers), tls
        self._timeout_seconds = timeout_seconds
        self._channel: grpc.Channel | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        channel, self._channel = self._channel, None
        if channel:
            channel.close()

    def call(
        self, stub_class: Callable[[grpc.Channel], _Stub], use: Callable[[_Stub], _Answer]
    ) -> _Answer:
        """Any call of any service: `use` gets a stub for each controller until one is available."""
        reasons = []
        for _ in range(len(self._addresses)):
            try:
                return use(stub_class(self._open()))
            except grpc.RpcError as error:
                failure = controller_error(error)
                if failure.code != grpc.StatusCode.UNAVAILABLE:
                    raise failure from None
            reasons.append(f"{self._addresses[0]}: {failure.message}")
            self.close()
            self._addresses.append(self._addresses.pop(0))
        raise ControllerError(grpc.StatusCode.UNAVAILABLE, "\n".join(reasons))

    def scenario(self, *, declared_only: bool = False) -> Scenario:
        request = pb.GetScenarioRequest(declared_only=declared_only)
        return self._ask(lambda stub: stub.GetScenario, request)

    def plan(self, min_revision: int = 0, *, version: int = 0, proposal: int = 0) -> Plan:
        """The current plan, once it is valid for `min_revision`; or an earlier or proposed one."""
        request = pb.GetPlanRequest(min_revision=min_revision, version=version, proposal=proposal)
        return self._ask(lambda stub: stub.GetPlan, request)

    def status(self, *, counts_only: bool = False) -> Status:
        return self._ask(lambda stub: stub.GetStatus, pb.GetStatusRequest(counts_only=counts_only))

    def table(self, node: str) -> pb.GetTableResponse:
        return self._ask(lambda stub: stub.GetTable, pb.GetTableRequest(node=node))

    def history(self, limit: int = 0) -> list[PlanRecord]:
        """Newest first."""
        request = pb.GetHistoryRequest(limit=limit)
        return list(self._ask(lambda stub: stub.GetHistory, request).records)

    def watch(self, *, records_only: bool = False) -> Iterator[pb.WatchPlansResponse]:
        """The current plan, then each new one, until the connection ends."""

        def begin(
            stub: OperatorServiceStub,
        ) -> tuple[pb.WatchPlansResponse | None, Iterator[pb.WatchPlansResponse]]:
            stream = stub.WatchPlans(pb.WatchPlansRequest(records_only=records_only))
            return next(stream, None), stream

        first, rest = self.call(OperatorServiceStub, begin)
        if first is not None:
            yield first
        try:
            yield from rest
        except grpc.RpcError as error:
            raise controller_error(error) from None

    def apply(self, scenario: Scenario) -> int:
        return self._ask(lambda stub: stub.ApplyScenario, scenario).revision

    def update_policy(self, policy: Policy, *, clear: Iterable[str] = ()) -> int:
        """Fields that are set replace the declared ones; those named in `clear` are reset."""
        request = pb.UpdatePolicyRequest(policy=policy, clear=clear)
        return self._ask(lambda stub: stub.UpdatePolicy, request).revision

    def update_node(self, node: Node, *, clear: Iterable[str] = ()) -> int:
        request = pb.UpdateNodeRequest(node=node, clear=clear)
        return self._ask(lambda stub: stub.UpdateNode, request).revision

    def update_demand(self, demand: Demand, *, clear: Iterable[str] = ()) -> int:
        request = pb.UpdateDemandRequest(demand=demand, clear=clear)
        return self._ask(lambda stub: stub.UpdateDemand, request).revision

    def delete_node(self, node: str) -> int:
        return self._ask(lambda stub: stub.DeleteNode, pb.DeleteNodeRequest(node=node)).revision

    def delete_demand(self, demand: str) -> int:
        request = pb.DeleteDemandRequest(demand=demand)
        return self._ask(lambda stub: stub.DeleteDemand, request).revision

    def drain(self, node: str) -> int:
        return self._ask(lambda stub: stub.Drain, pb.DrainRequest(node=node)).revision

    def undrain(self, node: str) -> int:
        return self._ask(lambda stub: stub.Undrain, pb.UndrainRequest(node=node)).revision

    def pause(self) -> int:
        return self._ask(lambda stub: stub.Pause, pb.PauseRequest()).revision

    def resume(self) -> int:
        return self._ask(lambda stub: stub.Resume, pb.ResumeRequest()).revision

    def apply_plan(
        self, plan: Plan | int, *, repair: bool = False, hold: bool = True
    ) -> PlanRecord:
        """Publishes a plan, or an earlier version. Unless `repair`, it must fit as it is."""
        request = pb.ApplyPlanRequest(repair=repair, no_hold=not hold)
        if isinstance(plan, int):
            request.version = plan
        else:
            request.plan.CopyFrom(plan)
        return self._ask(lambda stub: stub.ApplyPlan, request)

    def hold(self) -> int:
        """Until `release`, only repairs touch the plan."""
        return self._ask(lambda stub: stub.Hold, pb.HoldRequest()).revision

    def release(self) -> int:
        return self._ask(lambda stub: stub.Release, pb.ReleaseRequest()).revision

    def set_approval(self, required: bool) -> int:
        """While it is required, a better plan waits in `status().proposal`."""
        request = pb.SetApprovalRequest(required=required)
        return self._ask(lambda stub: stub.SetApproval, request).revision

    def approve(self, proposal: int) -> PlanRecord:
        return self._ask(lambda stub: stub.Approve, pb.ApproveRequest(proposal=proposal))

    def reject(self, proposal: int) -> int:
        return self._ask(lambda stub: stub.Reject, pb.RejectRequest(proposal=proposal)).revision

    def _ask(
        self,
        method: Callable[[OperatorServiceStub], "grpc.UnaryUnaryMultiCallable[_Request, _Answer]"],
        request: _Request,
    ) -> _Answer:
        return self.call(
            OperatorServiceStub, lambda stub: method(stub)(request, timeout=self._timeout_seconds)
        )

    def _open(self) -> grpc.Channel:
        if self._channel is None:
            address, seconds = self._addresses[0], _KEEPALIVE_SECONDS
            options = channel_options(self._tls, seconds, seconds, connect_seconds=2 * seconds)
            if self._tls:
                credentials = grpc.ssl_channel_credentials(*read_pem(self._tls))
                self._channel = grpc.secure_channel(address, credentials, options)
            else:
                self._channel = grpc.insecure_channel(address, options)
        return self._channel
