"""The questions that can be asked, and how long each may take."""

from typing import TypeAlias

from jrcas.v1 import analysis_service_pb2 as pb
from jrcasd.formats.text.wording import shown
from jrcasd.model.errors import refusal

Request: TypeAlias = pb.ExplainRequest | pb.PreviewRequest | pb.RankFailuresRequest
Response: TypeAlias = pb.ExplainResponse | pb.PreviewResponse | pb.RankFailuresResponse

MAX_SECONDS = 600.0


def time_limit_seconds(request: Request) -> float:
    seconds = request.time_limit_seconds
    if not 0 <= seconds <= MAX_SECONDS:
        raise refusal("timeLimitSeconds", f"{shown(seconds)} is not from 0 to {MAX_SECONDS:g}")
    return seconds or (10.0 if isinstance(request, pb.PreviewRequest) else 20.0)
