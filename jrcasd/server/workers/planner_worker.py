"""The planner's process. It never imports grpc, and ends with the daemon.

It forks, so it runs no threads between jobs.
"""

import contextlib
import gc
import resource
import sys
from functools import partial
from pathlib import Path
from select import select

from jrcasd.control.publishing.jobs import Kind
from jrcasd.engine.engine import Engine
from jrcasd.planning.options import LpEngine, Options
from jrcasd.planning.replanner import Replanner
from jrcasd.planning.warm_up import warm_up
from jrcasd.server.workers import pipes
from jrcasd.server.workers.forked_search import ForkedSearch, end_with_parent
from jrcasd.server.workers.planner_protocol import (
    READY,
    STOP,
    PlannerError,
    PlannerSettings,
    answer_of,
)

_QUIET_SECONDS = 0.02  # one change often comes with another, such as a link's other end reporting


def main() -> None:
    jobs, answers = sys.stdin.fileno(), pipes.connect()
    settings: PlannerSettings = pipes.receive(jobs)
    _confine(settings.memory_mib)
    options = Options(
        seed=settings.seed,
        lp_engine=LpEngine(settings.lp_engine),
        rounds=settings.rounds,
        threads=settings.threads,
    )
    warm_up()
    gc.freeze()  # a collection would walk all of numba and scipy in the middle of a repair
    gc.set_threshold(50_000, 20, 20)
    engine = Engine(options, settings.min_gain, Replanner(), ForkedSearch(jobs, answers.fileno()))
    answer: object = READY

    def use_quiet_moment() -> bool:
        if is_quiet := not select([jobs], [], [], _QUIET_SECONDS)[0]:
            answer_of(engine.prepare)  # if that fails, so will the job that needs it
        return is_quiet

    while True:
        answers.write(pipes.framed(answer))
        answers.flush()
        if not isinstance(answer, PlannerError):
            use_quiet_moment()
        while (job := pipes.receive(jobs)) == STOP:
            pass
        is_stopped = job.kind is Kind.IMPROVE and not use_quiet_moment()
        answer = None if is_stopped else answer_of(partial(engine.run, job))


def _confine(memory_mib: int) -> None:
    end_with_parent()
    if memory_mib:
        resource.setrlimit(resource.RLIMIT_DATA, (memory_mib << 20, memory_mib << 20))
    with contextlib.suppress(OSError):  # short of memory, the system should pick this process
        Path("/proc/self/oom_score_adj").write_text("800")


if __name__ == "__main__":
    with contextlib.suppress(EOFError, BrokenPipeError):
        main()
