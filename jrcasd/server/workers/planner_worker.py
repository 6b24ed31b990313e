"""The planner's process. It never imports grpc, and ends with the daemon."""

import contextlib
import ctypes
import gc
import os
import pickle
import resource
import signal
import sys
import threading
import traceback
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from jrcasd.control.publishing.jobs import Job, Outcome
from jrcasd.engine.engine import Engine
from jrcasd.model.errors import InputError
from jrcasd.planning.options import LpEngine, Options
from jrcasd.planning.planners import warm_up
from jrcasd.server.workers.analysis_worker import HEADER, framed
from jrcasd.server.workers.planner_protocol import READY, STOP, PlannerError, PlannerSettings
from jrcasd.verify import InvalidPlanError

_PR_SET_PDEATHSIG = 1


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the daemon
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints is no answer
    inbox: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=[inbox], daemon=True).start()
    settings: PlannerSettings = inbox.get()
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
    engine, answer = Engine(options, settings.min_gain), framed(READY)
    while True:
        answers.write(answer)
        answers.flush()
        while (job := inbox.get()) == STOP:
            pass
        answer = framed(_answer(engine, job, inbox))


def _answer(engine: Engine, job: Job, inbox: SimpleQueue[Any]) -> Outcome | PlannerError | None:
    try:
        return engine.run(job, should_stop=lambda: not inbox.empty())
    except InputError as error:
        return PlannerError("planner_error", str(error), is_fatal=False)
    except InvalidPlanError as error:
        return PlannerError("invalid_plan", str(error))
    except MemoryError:
        return PlannerError("planner_memory", "the planner ran out of memory")
    except Exception as error:
        traceback.print_exc()
        return PlannerError("planner_error", f"{type(error).__name__}: {error}")


def _listen(inbox: SimpleQueue[Any]) -> None:
    source = sys.stdin.buffer
    try:
        while header := source.read(HEADER.size):
            inbox.put(pickle.loads(source.read(HEADER.unpack(header)[0])))
    finally:
        os._exit(1)


def _confine(memory_mib: int) -> None:
    if memory_mib:
        resource.setrlimit(resource.RLIMIT_DATA, (memory_mib << 20, memory_mib << 20))
    if sys.platform == "linux":
        # A kernel that hangs holds the interpreter, so `_listen` would not see the pipe close.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        with contextlib.suppress(OSError):  # short of memory, the system should pick this process
            Path("/proc/self/oom_score_adj").write_text("800")


if __name__ == "__main__":
    main()
