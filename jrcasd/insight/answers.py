"""The one door to every question, for the daemon and for the commands alike."""

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.insight.explain.explain import explain
from jrcasd.insight.preview.failures import rank_failures
from jrcasd.insight.preview.preview import preview
from jrcasd.insight.requests import Request, Response, time_limit_seconds
from jrcasd.insight.situation import Situation, situation_of
from jrcasd.planning.options import Options
from jrcasd.planning.warm_up import warm_up


def answer(request: Request, situation: Situation, threads: int = Options.threads) -> Response:
    options = Options(time_limit_seconds(request), threads=threads)
    if isinstance(request, pb.ExplainRequest):
        return explain(request, situation, options)
    if isinstance(request, pb.PreviewRequest):
        return preview(request, situation, options)
    return rank_failures(request, situation, options)


def answer_serialized(request_name: str, request: bytes, scenario: bytes, plan: bytes) -> bytes:
    """A job for a daemon's analysis process, which leaves the other cores to the daemon."""
    warm_up()
    situation = situation_of(Scenario.FromString(scenario), Plan.FromString(plan))
    question = getattr(pb, request_name).FromString(request)
    return answer(question, situation, threads=1).SerializeToString()
