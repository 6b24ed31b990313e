"""Keeps one warm planner process alive, and replaces it when it fails."""

import asyncio
import contextlib
import logging
import math
import os
import pickle
import signal
from asyncio.subprocess import PIPE, Process
from collections import deque
from typing import Any

from jrcasd.control.publishing.jobs import Job, Outcome, Refusal
from jrcasd.server.metrics import Metrics
from jrcasd.server.workers import pipes
from jrcasd.server.workers.planner_protocol import READY, STOP, PlannerError, PlannerSettings

log = logging.getLogger(__name__)

START_SECONDS = 900.0  # the first start compiles the kernels
LONGEST_PAUSE_SECONDS = 30.0


class PlannerProcess:
    def __init__(self, settings: PlannerSettings, metrics: Metrics) -> None:
        self._settings, self._metrics = settings, metrics
        self.ready = asyncio.Event()
        self.starts = 0  # a new process holds no plan
        self.start_error = ""  # why the last process ended before it was ready
        self._process: Process | None = None
        self._answers: deque[asyncio.Future[Any]] = deque()  # that the process owes
        self._timeouts = 0  # in a row

    async def supervise(self) -> None:
        """Runs until cancelled."""
        failed_starts = 0
        while True:
            was_ready, reason = await self._live()
            if self._answers and not self._answers[-1].done():
                self._answers[-1].set_result(PlannerError("planner_crash", reason))
            elif self._process:  # otherwise it was killed on purpose
                log.error(reason)
                self._metrics.error("planner_crash")
            self._process = None
            self._answers.clear()
            self.start_error, failed_starts = ("", 0) if was_ready else (reason, failed_starts + 1)
            await asyncio.sleep(
                min(0.25 * (2 ** min(failed_starts, 10) - 1), LONGEST_PAUSE_SECONDS)
            )
            self._metrics.planner_restarts.inc()

    async def run(self, job: Job, nodes: int) -> Outcome | Refusal | None:
        """Only while `ready`. Raises PlannerError. If cancelled, the answer is dropped."""
        # Doubling lets a plan through that is slow but finite.
        patience = self._settings.timeout_seconds * math.ceil(max(nodes, 1) / 1000)
        seconds = job.seconds + patience * 2 ** min(self._timeouts, 5)
        self._answers.append(awaited := asyncio.get_running_loop().create_future())
        self._send(job)
        try:
            async with asyncio.timeout(seconds):
                answer: Outcome | Refusal | PlannerError | None = await awaited
        except TimeoutError:
            self._timeouts += 1
            self._kill()
            answer = PlannerError("planner_timeout", f"the planner's {job.kind} took too long")
        except asyncio.CancelledError:
            self.stop_waiting()  # the process stays warm for the next term
            raise
        if isinstance(answer, PlannerError):
            raise answer
        if isinstance(answer, Outcome) and not answer.is_trimmed:
            self._timeouts = 0
        return answer

    def stop_waiting(self) -> None:
        self._send(STOP)

    async def _live(self) -> tuple[bool, str]:
        """One process, from start to end: whether it got ready, and what ended it."""
        try:
            process = self._process = await pipes.start("planner_worker", stderr=PIPE)
        except OSError as error:
            log.error("cannot start the planner: %s", error)
            return False, f"the planner cannot be started: {error}"
        assert process.stdout and process.stderr
        log.info("planner started", extra={"pid": process.pid})
        relay, was_ready = asyncio.create_task(_relay(process.stderr)), False
        try:
            self._send(self._settings)
            async with asyncio.timeout(START_SECONDS):
                was_ready = await pipes.read(process.stdout) == READY
            self.start_error, self.starts = "", self.starts + 1
            self.ready.set()
            while True:
                answer = await pipes.read(process.stdout)
                if not (awaited := self._answers.popleft()).done():
                    awaited.set_result(answer)
                if isinstance(answer, PlannerError) and answer.is_fatal:
                    self._kill()
        except (EOFError, TimeoutError, pickle.UnpicklingError):
            pass
        finally:
            self.ready.clear()
            _kill(process)
            await process.stdout.read()  # the process counts as ended only once its pipes are
            await relay
            await process.wait()
        return was_ready, f"the planner {_ending(process.returncode or 0)}"

    def _send(self, message: object) -> None:
        if self._process and self._process.stdin and not self._process.stdin.is_closing():
            self._process.stdin.write(pipes.framed(message))

    def _kill(self) -> None:
        process, self._process = self._process, None
        self.ready.clear()
        if process:
            _kill(process)


def _kill(process: Process) -> None:
    # Not `process.kill`, which may reap the process and lose its exit status.
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(process.pid, signal.SIGKILL)


async def _relay(output: asyncio.StreamReader) -> None:
    while text := await output.read(1 << 16):
        log.warning("planner output", extra={"text": text.decode(errors="replace").rstrip()})


def _ending(code: int) -> str:
    return f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
