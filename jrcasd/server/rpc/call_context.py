"""Where a call finds the leader, and where what goes wrong becomes a gRPC status."""

import asyncio
import logging
from typing import Any, NoReturn, TypeAlias

import grpc
from google.protobuf.any_pb2 import Any as Packed
from google.rpc import error_details_pb2, status_pb2

from jrcasd.control.errors import NotFoundError, NotNowError, StaleError, TooOftenError
from jrcasd.model.errors import InputError
from jrcasd.server.leader import Leader
from jrcasd.server.metrics import Metrics
from jrcasd.server.store import StoreError

log = logging.getLogger(__name__)

Context: TypeAlias = grpc.aio.ServicerContext[Any, Any]

# The message and the details travel as metadata, and clients refuse more than 8 KiB of that.
_MOST_DETAIL_BYTES = 1200
_CALLER_GONE = (grpc.aio.BaseError, grpc.aio.InternalError)
_CODES: dict[type[Exception], grpc.StatusCode] = {
    NotFoundError: grpc.StatusCode.NOT_FOUND,
    NotNowError: grpc.StatusCode.FAILED_PRECONDITION,
    StaleError: grpc.StatusCode.ABORTED,
    TooOftenError: grpc.StatusCode.RESOURCE_EXHAUSTED,
}


class Dispatcher:
    def __init__(self, metrics: Metrics) -> None:
        self.metrics = metrics
        self.leader: Leader | None = None
        self.absence = "this controller is a standby, or is still starting"
        self._is_seated = asyncio.Event()

    def seat(self, leader: Leader) -> None:
        self.leader = leader
        self._is_seated.set()

    async def next_leader(self) -> Leader:
        while self.leader is None:
            await self._is_seated.wait()
        return self.leader

    def vacate(self, reason: str) -> None:
        """Ends the leader's calls with UNAVAILABLE."""
        if self.leader:
            self.leader.end(reason)
        self.leader, self.absence = None, reason
        self._is_seated.clear()

    def serving(self, context: Context) -> "_LeadersCall":
        return _LeadersCall(self, context)

    def answering(self, context: Context) -> "_Call":
        """For a call that a standby takes too."""
        return _Call(self, context)


class _Call:
    """A class and not a generator, because every report of every node passes through it."""

    def __init__(self, dispatcher: Dispatcher, context: Context) -> None:
        self._dispatcher, self._context = dispatcher, context

    async def __aenter__(self) -> object:
        return None

    async def __aexit__(self, _: object, error: BaseException | None, __: object) -> None:
        if not isinstance(error, Exception) or isinstance(error, _CALLER_GONE):
            return
        context, metrics = self._context, self._dispatcher.metrics
        if isinstance(error, StoreError):
            await context.abort(grpc.StatusCode.UNAVAILABLE, str(error))
        if isinstance(error, InputError):
            metrics.error("bad_input")
            await refuse(context, error)
        if code := _CODES.get(type(error)):
            metrics.error("rate_limit" if isinstance(error, TooOftenError) else "bad_input")
            await context.abort(code, str(error))
        log.error("a call failed", exc_info=error)
        metrics.error("internal")
        await context.abort(grpc.StatusCode.INTERNAL, "the controller's log has the cause")


class _LeadersCall(_Call):
    async def __aenter__(self) -> Leader:
        if self._dispatcher.leader is None:
            await self._context.abort(grpc.StatusCode.UNAVAILABLE, self._dispatcher.absence)
        return self._dispatcher.leader


async def refuse(context: Context, error: InputError) -> NoReturn:
    status = invalid_argument(error)
    details = (("grpc-status-details-bin", status.SerializeToString()),)
    await context.abort(grpc.StatusCode.INVALID_ARGUMENT, status.message, details)


def invalid_argument(error: InputError) -> status_pb2.Status:
    details, lines, room = error_details_pb2.BadRequest(), list[str](), _MOST_DETAIL_BYTES
    for violation in error.violations:
        description = violation.description.encode()[:room].decode(errors="ignore")
        room -= len(str(violation).encode())
        if room < 0 and lines:
            lines.append("and more; these are the first")
            break
        details.field_violations.add(field=violation.field, description=description)
        lines.append(str(violation._replace(description=description)))
    packed = Packed()
    packed.Pack(details)
    code = grpc.StatusCode.INVALID_ARGUMENT.value[0]
    return status_pb2.Status(code=code, message="\n".join(lines), details=[packed])
