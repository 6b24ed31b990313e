"""AnalysisService: each call goes to the analysis process, with the plan in force."""

import grpc

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.analysis_service_pb2_grpc import AnalysisServiceServicer
from jrcasd.insight.requests import Request, time_limit_seconds
from jrcasd.server.rpc.call_context import Context, Dispatcher
from jrcasd.server.rpc.queries import Queries
from jrcasd.server.workers.analysis_process import InForce


class AnalysisService(AnalysisServiceServicer):
    def __init__(self, dispatcher: Dispatcher, in_force: InForce, queries: Queries) -> None:
        self._answering, self._in_force, self._queries = dispatcher.answering, in_force, queries

    async def Explain(self, request: pb.ExplainRequest, context: Context) -> pb.ExplainResponse:
        return pb.ExplainResponse.FromString(await self._ask(request, context))

    async def Preview(self, request: pb.PreviewRequest, context: Context) -> pb.PreviewResponse:
        return pb.PreviewResponse.FromString(await self._ask(request, context))

    async def RankFailures(
        self, request: pb.RankFailuresRequest, context: Context
    ) -> pb.RankFailuresResponse:
        return pb.RankFailuresResponse.FromString(await self._ask(request, context))

    async def _ask(self, request: Request, context: Context) -> bytes:
        async with self._answering(context):
            seconds = time_limit_seconds(request)
            if (in_force := self._in_force()) is None:
                await context.abort(
                    grpc.StatusCode.UNAVAILABLE, "this controller has no plan in force"
                )
            messages = (message.SerializeToString() for message in (request, *in_force))
            return await self._queries.ask(context, seconds, request.DESCRIPTOR.name, *messages)
