"""Runs the search in a fork of the planner's process, so that no repair waits for it."""

import ctypes
import os
import signal
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from select import select

from jrcasd.planning.replanner import SearchResult
from jrcasd.server import heap
from jrcasd.server.workers import pipes
from jrcasd.server.workers.planner_protocol import PlannerError, answer_of

_PR_SET_PDEATHSIG = 1


class ForkedSearch:
    def __init__(self, jobs: int, answers: int) -> None:
        """The planner's two pipes."""
        self._jobs, self._answers = jobs, answers
        self._pid = self._pipe = 0

    def start(self, search: Callable[[], SearchResult | None]) -> None:
        heap.return_free_pages()  # or each process would come to have its own copy of them
        self._pipe, write_end = os.pipe()
        self._pid = os.fork()
        if self._pid:
            os.close(write_end)
            os.read(self._pipe, 1)  # stopped any sooner, it would outlive this process
            return
        try:
            end_with_parent()
            for pipe in self._jobs, self._answers, self._pipe:
                os.close(pipe)
            os.write(write_end, b".")
            os.nice(pipes.NICENESS)
            # In a new thread: HiGHS keeps a pool for each, and a fork has none of its workers.
            with ThreadPoolExecutor(1) as pool, os.fdopen(write_end, "wb") as results:
                results.write(pipes.framed(pool.submit(answer_of, search).result()))
        finally:
            os._exit(0)

    def wait(self) -> bool:
        """Until the next call the search stands still, and leaves the cores to the repair."""
        os.kill(self._pid, signal.SIGCONT)
        if is_interrupted := self._jobs in select([self._jobs, self._pipe], [], [])[0]:
            os.kill(self._pid, signal.SIGSTOP)
        return not is_interrupted

    def result(self) -> SearchResult | None:
        try:
            found: SearchResult | PlannerError | None = pipes.receive(self._pipe)
        except EOFError:
            found = PlannerError("planner_crash", "the search's process ended without an answer")
        self.cancel()
        if isinstance(found, PlannerError):
            raise PlannerError(found.kind, found.reason, is_fatal=False)
        return found

    def cancel(self) -> None:
        if self._pid:
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)
            os.close(self._pipe)
            self._pid = 0


def end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
