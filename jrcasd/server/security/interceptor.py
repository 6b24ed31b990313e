"""Stands before every gRPC call: checks the caller, audits changes, ends revoked streams."""

import asyncio
import contextlib
import inspect
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, NoReturn, TypeAlias

import grpc
from google.protobuf.message import Message

from jrcasd.server.security import roles
from jrcasd.server.security.audit import AuditLog
from jrcasd.server.security.identity import Identity, identity_of_pem
from jrcasd.server.security.trust import Trust

log = logging.getLogger(__name__)

Context: TypeAlias = grpc.aio.ServicerContext[Any, Any]
Behaviour = Callable[[Any, Context], Any]

# A handler's attribute and its maker, by whether requests and responses are streams.
KINDS: dict[tuple[bool, bool], tuple[str, Callable[..., Any]]] = {
    (False, False): ("unary_unary", grpc.unary_unary_rpc_method_handler),
    (False, True): ("unary_stream", grpc.unary_stream_rpc_method_handler),
    (True, False): ("stream_unary", grpc.stream_unary_rpc_method_handler),
    (True, True): ("stream_stream", grpc.stream_stream_rpc_method_handler),
}


class Gate(grpc.aio.ServerInterceptor):
    """Without `trust` everyone gets in, and changes are still audited."""

    def __init__(
        self, trust: Trust | None, audit: AuditLog, on_denied: Callable[[str], None]
    ) -> None:
        self._trust = trust
        self._audit = audit
        self._on_denied = on_denied
        self._open_calls: dict[asyncio.Timeout, Identity] = {}

    async def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Awaitable[Any]],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        handler = await continuation(handler_call_details)
        method = handler_call_details.method
        if handler is None or not (self._trust or roles.is_change(method)):
            return handler
        kind, make_handler = KINDS[handler.request_streaming, handler.response_streaming]
        behaviour = getattr(handler, kind)

        async def guarded(request: Any, context: Context) -> Any:
            async with self._admitted(method, request, context) as identity:
                if identity and handler.request_streaming:
                    request = self._checked(identity, method, context)
                if roles.is_change(method):
                    return await self._audited(behaviour, identity, method, request, context)
                return await _run(behaviour, request, context)

        return make_handler(guarded, handler.request_deserializer, handler.response_serializer)

    def end_revoked_calls(self) -> None:
        for call, identity in self._open_calls.items():
            if self._trust and self._trust.objection(identity) and call.when() is None:
                call.reschedule(0)

    @contextlib.asynccontextmanager
    async def _admitted(
        self, method: str, request: object, context: Context
    ) -> AsyncIterator[Identity | None]:
        if self._trust is None:
            yield None
            return
        (pem,) = context.auth_context()["x509_pem_cert"]
        identity = identity_of_pem(pem)
        await self._check(identity, method, context, request)
        call = asyncio.timeout(None)
        self._open_calls[call] = identity
        try:
            async with call:
                yield identity
        except TimeoutError:
            if not call.expired():
                raise
            reason = self._trust.objection(identity) or "the certificate was revoked"
            await self._deny(context, grpc.StatusCode.UNAUTHENTICATED, reason)
        finally:
            del self._open_calls[call]

    async def _check(
        self, identity: Identity, method: str, context: Context, request: object
    ) -> None:
        if self._trust and (reason := self._trust.objection(identity)):
            await self._deny(context, grpc.StatusCode.UNAUTHENTICATED, reason)
        message = request if isinstance(request, Message) else None
        if reason := roles.objection(identity, method, message):
            await self._deny(context, grpc.StatusCode.PERMISSION_DENIED, reason)

    async def _checked(
        self, identity: Identity, method: str, context: Context
    ) -> AsyncIterator[Message]:
        """A stream's requests. A handler must not go round this with `context.read`."""
        while isinstance(request := await context.read(), Message):
            await self._check(identity, method, context, request)
            yield request

    async def _deny(self, context: Context, code: grpc.StatusCode, reason: str) -> NoReturn:
        self._on_denied(f"{context.peer()}: {reason}")
        await context.abort(code, reason)

    async def _audited(
        self,
        behaviour: Behaviour,
        identity: Identity | None,
        method: str,
        request: Message,
        context: Context,
    ) -> Any:
        try:
            call = await self._audit.requested(identity, context.peer(), method, request)
        except OSError as error:
            reason = f"cannot write the audit log {self._audit.path}: {error.strerror}"
            await context.abort(grpc.StatusCode.UNAVAILABLE, f"{reason}; nothing was changed")
        outcome, response = "UNKNOWN", None
        try:
            response = await _run(behaviour, request, context)
            outcome = "OK"
            return response
        except grpc.aio.AbortError:
            outcome = getattr(context.code(), "name", outcome)
            raise
        finally:
            try:
                await self._audit.finished(call, outcome, response)
            except OSError as error:
                log.error("cannot write the audit log %s: %s", self._audit.path, error.strerror)


async def _run(behaviour: Behaviour, request: object, context: Context) -> Any:
    result = behaviour(request, context)
    if not inspect.isasyncgen(result):
        return await result
    async with contextlib.aclosing(result):
        async for response in result:
            await context.write(response)
    return None
