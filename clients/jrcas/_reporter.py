"""A node's newest reports, and getting them to the controller."""

import asyncio
import contextlib
import logging
import random
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import grpc

from jrcas._connection import ControllerError, controller_error
from jrcas._first_release import plain_demands, plain_topology
from jrcas.v1 import mesh_service_pb2 as pb

if TYPE_CHECKING:
    from jrcas.v1.mesh_service_pb2_grpc import MeshServiceAsyncStub

Report: TypeAlias = (
    pb.ReportTopologyRequest | pb.ReportDemandsRequest | pb.FaultReport | pb.RadioReport
)
Answer: TypeAlias = int | ControllerError  # the revision that holds a report, or why none does

CALL_SECONDS = 30.0
_RETRY_SECONDS = 1.0
# Sending the same report again at once would get the same answer.
_REFUSALS = (
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.FAILED_PRECONDITION,
    grpc.StatusCode.NOT_FOUND,
)
_FIELDS = {
    pb.ReportTopologyRequest: "topology",
    pb.ReportDemandsRequest: "demands",
    pb.FaultReport: "faults",
    pb.RadioReport: "radios",
}
_CODES = {code.value[0]: code for code in grpc.StatusCode}

log = logging.getLogger("jrcas")


class Reporter:
    def __init__(self, repeat_seconds: float, on_refusals: Callable[[], None]) -> None:
        """`on_refusals` is called when `refusals` changes."""
        self._repeat_seconds, self._on_refusals = repeat_seconds, on_refusals
        self.refusals: dict[str, str] = {}  # by kind of report: why the last one was refused
        self._newest: dict[type[Report], Report] = {}
        self._answers: dict[type[Report], Answer] = {}
        self._changed, self._answered = asyncio.Event(), asyncio.Event()
        self._answered.set()

    def offer(self, report: Report) -> None:
        if self._newest.get(type(report)) != report:
            self._newest[type(report)] = report
            self._answers.pop(type(report), None)
            self._answered.clear()
            self._changed.set()

    def forget_answers(self) -> None:
        """The next controller may know nothing of what this one was told."""
        self._answers.clear()
        if self._newest:
            self._answered.clear()

    async def revision(self) -> int:
        while not self._answered.is_set():
            await self._answered.wait()
        revision = 0
        for answer in self._answers.values():
            if isinstance(answer, ControllerError):
                raise answer.with_traceback(None)
            revision = max(revision, answer)
        return revision

    async def run(self, stub: "MeshServiceAsyncStub", within_seconds: float) -> None:
        """Sends each report in that time, when it changes, and at intervals, until cancelled."""
        await self._changes_within(within_seconds)
        with contextlib.closing(_Sender(stub)) as sender:
            while True:
                await self._deliver(sender, set(self._newest))
                while await self._changes_within(self._repeat_seconds):
                    await self._deliver(sender, set())

    async def _deliver(self, sender: "_Sender", repeats: set[type[Report]]) -> None:
        """Returns once these kinds, and all that have changed, are taken or refused for good."""
        while kinds := repeats | (self._newest.keys() - self._answers.keys()):
            reports, repeats = [self._newest[kind] for kind in _FIELDS if kind in kinds], set()
            for report, answer in zip(reports, await sender.send(reports), strict=True):
                if isinstance(answer, ControllerError):
                    if answer.code not in _REFUSALS:
                        log.debug("a report will be sent again: %r", str(answer))
                        repeats.add(type(report))
                        continue
                    log.error("the controller refused a report: %r", answer.message)
                if self._newest[type(report)] is report:
                    self._answers[type(report)] = answer
                    self._note_refusal(report, answer)
            if repeats:
                await asyncio.sleep(_RETRY_SECONDS * random.uniform(0.5, 1.5))
        self._changed.clear()
        self._answered.set()

    def _note_refusal(self, report: Report, answer: Answer) -> None:
        kind = _FIELDS[type(report)]
        reason = answer.message if isinstance(answer, ControllerError) else ""
        if not isinstance(report, pb.FaultReport) and reason != self.refusals.get(kind, ""):
            self.refusals = {k: why for k, why in (self.refusals | {kind: reason}).items() if why}
            self._on_refusals()

    async def _changes_within(self, seconds: float) -> bool:
        try:
            # Jitter keeps nodes that started together from reporting together.
            async with asyncio.timeout(seconds * random.uniform(0.9, 1.1)):
                return await self._changed.wait()
        except TimeoutError:
            return False


class _Sender:
    """Sends on one stream. Where that fails, as with an older controller, it makes unary calls."""

    def __init__(self, stub: "MeshServiceAsyncStub") -> None:
        self._stub, self._has_streams = stub, True
        self._stream: (
            grpc.aio.StreamStreamCall[pb.StreamReportsRequest, pb.StreamReportsResponse] | None
        ) = None

    async def send(self, reports: list[Report]) -> list[Answer]:
        if self._has_streams and (response := await self._exchange(reports)):
            refusals = (getattr(response, f"{_FIELDS[type(each)]}_refusal") for each in reports)
            return [
                ControllerError(_CODES.get(each.code, grpc.StatusCode.UNKNOWN), each.message)
                if each.code
                else response.revision
                for each in refusals
            ]
        return [await self._call(report) for report in reports]

    def close(self) -> None:
        if self._stream:
            self._stream.cancel()
        self._stream = None

    async def _exchange(self, reports: list[Report]) -> pb.StreamReportsResponse | None:
        request = pb.StreamReportsRequest()
        for report in reports:
            getattr(request, _FIELDS[type(report)]).CopyFrom(report)
        stream = self._stream = self._stream or self._stub.StreamReports()
        try:
            async with asyncio.timeout(CALL_SECONDS):
                with contextlib.suppress(asyncio.InvalidStateError):  # ended: reading says why
                    await stream.write(request)
                if isinstance(response := await stream.read(), pb.StreamReportsResponse):
                    return response
        except grpc.RpcError as error:
            self._has_streams = controller_error(error).code != grpc.StatusCode.UNIMPLEMENTED
        except TimeoutError:
            pass
        self.close()
        return None

    async def _call(self, report: Report) -> Answer:
        if isinstance(report, pb.FaultReport | pb.RadioReport):  # they have no unary call
            broken = ControllerError(grpc.StatusCode.UNAVAILABLE, "the stream of reports broke")
            return broken if self._has_streams else 0
        try:
            if isinstance(report, pb.ReportTopologyRequest):
                report = report if self._has_streams else plain_topology(report)
                return (await self._stub.ReportTopology(report, timeout=CALL_SECONDS)).revision
            report = report if self._has_streams else plain_demands(report)
            return (await self._stub.ReportDemands(report, timeout=CALL_SECONDS)).revision
        except grpc.RpcError as error:
            return controller_error(error)
