"""Calls that a child process answers: how many may wait, and what their failures mean in gRPC."""

import logging

import grpc

from jrcasd.control.errors import TooOftenError
from jrcasd.server.rpc.call_context import Context
from jrcasd.server.workers.analysis_process import AnalysisProcess
from jrcasd.server.workers.analysis_worker import JobError

log = logging.getLogger(__name__)

MAX_CALLS = 4  # the one that runs, and those that wait for it
# Past its time limit: a planner never returns without a plan, and may have kernels to compile.
GRACE_SECONDS = 300.0


class Queries:
    def __init__(self, module: str) -> None:
        """The module has a function `answer_serialized`, which returns bytes."""
        self._process, self._calls = AnalysisProcess(module), 0

    async def ask(self, context: Context, seconds: float, *arguments: object) -> bytes:
        if self._calls >= MAX_CALLS:
            busy = f"{MAX_CALLS} questions are being answered or waiting"
            raise TooOftenError(f"{busy}; ask again later")
        self._calls += 1
        try:
            answer: bytes = await self._process.run(
                "answer_serialized", *arguments, patience_seconds=seconds + GRACE_SECONDS
            )
        except JobError as error:
            log.exception("a question could not be answered")
            await context.abort(grpc.StatusCode.INTERNAL, str(error))
        finally:
            self._calls -= 1
        return answer

    async def close(self) -> None:
        await self._process.close()
