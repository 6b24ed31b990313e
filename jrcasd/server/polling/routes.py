"""The calls of polling.proto. Each is checked as the call of MeshService that it stands for."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeVar

import grpc
from aiohttp import web
from google.protobuf import json_format
from google.protobuf.message import Message

from jrcas._connection import INSTANCE_KEY, SLOW_PATH_SECONDS, WORTH_GZIP_BYTES
from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.polling_pb2 import PollRequest, Readings, StartPollingRequest
from jrcasd.control.errors import TooOftenError
from jrcasd.control.rollout.holders import Caller
from jrcasd.control.rules import MAX_REPORT_BYTES, REPORT_BURST_SECONDS
from jrcasd.control.state.reports import check_node_id
from jrcasd.control.state.token_bucket import TokenBucket
from jrcasd.formats.limits import MAX_RADIOS
from jrcasd.formats.text.documents import parse_json
from jrcasd.formats.validation.faults import check_count
from jrcasd.model.errors import refusal
from jrcasd.server.polling.readings import PARSE_ERRORS
from jrcasd.server.polling.rules import with_rules
from jrcasd.server.polling.sessions import Sessions
from jrcasd.server.rpc.call_context import Dispatcher
from jrcasd.server.rpc.mesh_service import MeshService
from jrcasd.server.security.guard import DeniedError, Guard
from jrcasd.server.security.identity import Identity
from jrcasd.server.security.roles import NODE_SERVICE
from jrcasd.server.settings import Settings

M = TypeVar("M", bound=Message)

MAX_BODY_BYTES = MAX_REPORT_BYTES
_LONGEST_WAIT_SECONDS, _LONGEST_INSTANCE, _LONGEST_PROBLEM = 60, 64, 300
_KEEPALIVES = 3  # between two polls, in which an agent reads its radios and reports
_STATUSES = {
    grpc.StatusCode.INVALID_ARGUMENT: 400,
    grpc.StatusCode.UNAUTHENTICATED: 401,
    grpc.StatusCode.PERMISSION_DENIED: 403,
    grpc.StatusCode.NOT_FOUND: 404,
    grpc.StatusCode.RESOURCE_EXHAUSTED: 429,
    grpc.StatusCode.UNAVAILABLE: 503,
}


class _Sender(NamedTuple):
    caller: Caller
    identity: Identity | None


class Polling:
    def __init__(
        self, mesh: MeshService, dispatcher: Dispatcher, guard: Guard, settings: Settings
    ) -> None:
        self._mesh, self._dispatcher, self._guard = mesh, dispatcher, guard
        self.sessions = Sessions(_KEEPALIVES * settings.keepalive_seconds, guard.objection)
        rate = settings.rules.reports_per_second
        self._readings = TokenBucket(rate, rate * REPORT_BURST_SECONDS)

    def routes(self) -> list[web.RouteDef]:
        return [
            self._route("subscribe", "Subscribe", StartPollingRequest, self._subscribe),
            self._route("poll", "Subscribe", PollRequest, self._poll),
            self._route("acknowledge", "Acknowledge", pb.AcknowledgeRequest, self._acknowledge),
            self._route("reports", "StreamReports", pb.StreamReportsRequest, self._report),
            self._route("readings", "StreamReports", Readings, self._read),
        ]

    def _route(
        self,
        path: str,
        call: str,
        kind: type[M],
        answer: Callable[[M, _Sender], Awaitable[Message | None]],
    ) -> web.RouteDef:
        method = f"/{NODE_SERVICE}/{call}"

        async def handle(request: web.Request) -> web.Response:
            instance = request.headers.get(INSTANCE_KEY, "")[:_LONGEST_INSTANCE]
            try:
                identity = self._guard.agent_identity(request)
                self._guard.admit_agent(request, identity, method, None)
                message = await _body(request, kind)
                self._guard.admit_agent(request, identity, method, message)
                sender = _Sender(Caller(request.remote or "", instance), identity)
                try:
                    return _response(200, await answer(message, sender))
                finally:  # it may have been revoked while it waited
                    self._guard.admit_agent(request, identity, method, None)
            except DeniedError as denial:
                code, text = denial.code, str(denial)
            except Exception as error:
                code, text, _ = self._dispatcher.failure_of(error)
            return _response(_STATUSES.get(code, 500), pb.Refusal(code=code.value[0], message=text))

        return web.post(f"/v1/{path}", handle)

    async def _subscribe(self, start: StartPollingRequest, sender: _Sender) -> None:
        request = pb.SubscribeRequest(node=start.node)
        if start.HasField("in_force"):
            request.in_force.CopyFrom(start.in_force)
        if start.tuned_channels:
            check_count("tunedChannels", len(start.tuned_channels), MAX_RADIOS, "radios")
            del request.in_force.tunings[:]
            for radio, channel in enumerate(start.tuned_channels):
                if channel:
                    request.in_force.tunings.add(node=start.node, radio=radio, channel=channel)
        subscription = self._mesh.subscription(request, sender.caller)
        await self.sessions.open(
            (start.node, sender.caller.instance), sender.identity, subscription
        )

    async def _poll(self, request: PollRequest, sender: _Sender) -> Message | None:
        check_count("waitSeconds", request.wait_seconds, _LONGEST_WAIT_SECONDS, "seconds")
        self._dispatcher.require_leader()
        with self._mesh.counted(request.node):
            key = request.node, sender.caller.instance
            table = await self.sessions.poll(key, sender.identity, request.wait_seconds)
        if table is None:
            return None
        self._dispatcher.metrics.tables_sent.inc()
        return with_rules(table)

    async def _acknowledge(self, request: pb.AcknowledgeRequest, sender: _Sender) -> None:
        self._mesh.acknowledge(request, sender.caller)

    async def _report(self, request: pb.StreamReportsRequest, _: _Sender) -> Message:
        return await self._mesh.take_reports(request)

    async def _read(self, readings: Readings, _: _Sender) -> Message:
        check_node_id(readings.node)
        self._dispatcher.require_leader()
        now = time.monotonic()
        if not self._readings.spend(readings.node, now):  # before the work of reading them
            raise TooOftenError("these readings come more often than --max-report-rate allows")
        reports = self.sessions.reader(readings.node).reports(readings, now)
        return await self._mesh.take_reports(reports)


async def _body(request: web.Request, kind: type[M]) -> M:
    # A web page cannot send this type to another site unasked.
    if request.content_type != "application/json":
        raise refusal("", "the Content-Type must be application/json")
    try:
        async with asyncio.timeout(SLOW_PATH_SECONDS):
            data = await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise refusal("", f"the body is over the limit of {MAX_BODY_BYTES:,} bytes") from None
    except (OSError, web.RequestPayloadError):
        raise refusal("", "the body did not arrive whole") from None
    if not isinstance(document := parse_json(data.decode(errors="replace")), dict):
        raise refusal("", "expected a JSON object")
    try:
        return json_format.ParseDict(document, kind())
    except PARSE_ERRORS as error:
        raise refusal("", ascii(str(error))[1:-1][:_LONGEST_PROBLEM]) from None


def _response(status: int, message: Message | None) -> web.Response:
    if message is None:
        return web.Response(status=204)
    # With zeros spelled out, so that a script finds `radio` for radio 0 too.
    text = json_format.MessageToJson(
        message, indent=None, always_print_fields_with_no_presence=True
    )
    response = web.json_response(text=f"{text}\n", status=status)
    if len(text) >= WORTH_GZIP_BYTES:
        response.enable_compression()
    return response
