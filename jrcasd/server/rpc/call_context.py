"""Where a call finds the leader, and where what goes wrong becomes a gRPC status."""

import contextlib
import logging
from collections.abc import AsyncIterator
from typing import Any, TypeAlias

import grpc
from google.protobuf.any_pb2 import Any as Packed
from google.rpc import error_details_pb2, status_pb2

from jrcasd.control.errors import NotFoundError, NotNowError, StaleError, TooOftenError
from jrcasd.model.errors import InputError
from jrcasd.server.leader import Leader
from jrcasd.server.metrics import Metrics
from jrcasd.server.notifier import Notifier
from jrcasd.server.store import LeadershipLostError, StoreError

log = logging.getLogger(__name__)

Context: TypeAlias = grpc.aio.ServicerContext[Any, Any]
# A code, a message, and trailing metadata.
Failure: TypeAlias = tuple[grpc.StatusCode, str, tuple[tuple[str, bytes], ...]]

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
        self._absence = "this controller is a standby, or is still starting"
        self._seated = Notifier()

    def seat(self, leader: Leader) -> None:
        self.leader = leader
        self._seated.notify()

    def vacate(self, reason: str) -> None:
        """Ends the leader's calls with UNAVAILABLE."""
        if self.leader:
            self.leader.end(reason)
        self.leader, self._absence = None, reason

    def require_leader(self) -> Leader:
        if self.leader is None:
            raise LeadershipLostError(self._absence)
        return self.leader

    async def next_leader(self) -> Leader:
        await self._seated.until(lambda: self.leader)
        return self.require_leader()

    @contextlib.asynccontextmanager
    async def serving(self, context: Context) -> AsyncIterator[Leader]:
        async with self.answering(context):
            yield self.require_leader()

    @contextlib.asynccontextmanager
    async def answering(self, context: Context) -> AsyncIterator[None]:
        """Ends the call with the status of whatever is raised within."""
        try:
            yield
        except _CALLER_GONE:
            raise
        except Exception as error:
            code, message, details = self.failure_of(error)
            await context.abort(code, message, details)

    def failure_of(self, error: Exception) -> Failure:
        """Also counts it in the metrics."""
        if isinstance(error, StoreError):
            return grpc.StatusCode.UNAVAILABLE, str(error), ()
        if isinstance(error, InputError):
            self.metrics.error("bad_input")
            return _invalid_argument(error)
        if code := _CODES.get(type(error)):
            self.metrics.error("rate_limit" if isinstance(error, TooOftenError) else "bad_input")
            return code, str(error), ()
        log.error("a call failed", exc_info=error)
        self.metrics.error("internal")
        return grpc.StatusCode.INTERNAL, "the controller's log has the cause", ()


def _invalid_argument(error: InputError) -> Failure:
    details, lines, room = error_details_pb2.BadRequest(), list[str](), _MOST_DETAIL_BYTES
    for violation in error.violations:
        description = violation.description.encode()[:room].decode(errors="ignore")
        room -= len(str(violation).encode())
        if room < 0 and lines:
            lines.append("and more; these are the first")
            break
        details.field_violations.add(field=violation.field, description=description)
        lines.append(str(violation._replace(description=description)))
    code, message, packed = grpc.StatusCode.INVALID_ARGUMENT, "\n".join(lines), Packed()
    packed.Pack(details)
    status = status_pb2.Status(code=code.value[0], message=message, details=[packed])
    return code, message, (("grpc-status-details-bin", status.SerializeToString()),)
