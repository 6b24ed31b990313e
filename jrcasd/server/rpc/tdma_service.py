"""TdmaService: the search runs in a child process, so that it never holds up the daemon."""

import grpc

from jrcas.v1 import tdma_service_pb2 as pb
from jrcas.v1.tdma_service_pb2_grpc import TdmaServiceServicer
from jrcasd.insight.requests import MAX_SECONDS
from jrcasd.model.errors import refusal
from jrcasd.planning.options import Options
from jrcasd.server.rpc.call_context import Context, Dispatcher
from jrcasd.server.rpc.queries import Queries
from jrcasd.server.workers.analysis_process import InForce


class TdmaService(TdmaServiceServicer):
    def __init__(self, dispatcher: Dispatcher, in_force: InForce, queries: Queries) -> None:
        self._answering, self._in_force, self._queries = dispatcher.answering, in_force, queries

    async def FindShortestFrame(
        self, request: pb.FindShortestFrameRequest, context: Context
    ) -> pb.FindShortestFrameResponse:
        async with self._answering(context):
            seconds = request.time_limit_seconds or Options.time_limit_seconds
            if not 0 < seconds <= MAX_SECONDS:
                raise refusal("timeLimitSeconds", f"{seconds:g} is not from 0 to {MAX_SECONDS:g}")
            if not request.HasField("scenario"):
                if (in_force := self._in_force()) is None:
                    cause = "this controller has no plan in force; send a scenario with the request"
                    await context.abort(grpc.StatusCode.UNAVAILABLE, cause)
                request.scenario.CopyFrom(in_force[0])
            answer = await self._queries.ask(context, seconds, request.SerializeToString(), seconds)
        return pb.FindShortestFrameResponse.FromString(answer)
