"""Runs jobs one at a time in a child process, which lives only while there is work for it."""

import asyncio
from asyncio.subprocess import Process
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.server.workers import pipes
from jrcasd.server.workers.analysis_worker import JobError

# The published plan and the scenario that it is valid for. None without one, and on a standby.
InForce: TypeAlias = Callable[[], tuple[Scenario, Plan] | None]

IDLE_SECONDS = 120.0


class AnalysisProcess:
    def __init__(self, module: str) -> None:
        self._module = module
        self._process: Process | None = None
        self._turn = asyncio.Lock()
        self._idle: asyncio.TimerHandle | None = None

    async def run(self, function: str, *arguments: object, patience_seconds: float) -> Any:
        """Raises InputError or JobError. Cancelling the call kills the job."""
        async with self._turn:
            if self._idle:
                self._idle.cancel()
            try:
                async with asyncio.timeout(patience_seconds):
                    result, error = await self._exchange((self._module, function, arguments))
            except BaseException as failure:
                self._kill()
                if isinstance(failure, TimeoutError):
                    raise JobError(f"no answer within {patience_seconds:g} s") from None
                if isinstance(failure, EOFError | OSError):
                    raise JobError("the analysis process died, or could not start") from failure
                raise
            self._idle = asyncio.get_running_loop().call_later(IDLE_SECONDS, self._kill)
        if error:
            raise error
        return result

    async def close(self) -> None:
        process = self._process
        self._kill()
        if process:
            await process.wait()

    async def _exchange(self, job: object) -> Any:
        if self._process is None or self._process.returncode is not None:
            self._process = await pipes.start("analysis_worker")
        jobs, answers = self._process.stdin, self._process.stdout
        assert jobs and answers
        if jobs.is_closing():
            raise BrokenPipeError
        jobs.write(pipes.framed(job))
        await jobs.drain()
        return await pipes.read(answers)

    def _kill(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
