"""The process in which a daemon has its questions answered, and the frames that they travel in.

A job is (module, function, arguments). Its answer is (result, None) or (None, error).
"""

import importlib
import os
import pickle
import signal
import struct
import sys
import threading
import traceback
from queue import SimpleQueue
from typing import Any

from jrcasd.model.errors import InputError

NICENESS = 10  # a tenth of a core where the daemon or its planner wants the same one
HEADER = struct.Struct("<Q")


class JobError(Exception):
    """A job failed through no fault of whoever asked."""


def framed(value: object) -> bytes:
    body = pickle.dumps(value)
    return HEADER.pack(len(body)) + body


def main() -> None:
    os.nice(NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the daemon
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints is no answer
    jobs: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_read_jobs, args=[jobs], daemon=True).start()
    while True:
        answers.write(framed(_answer(*pickle.loads(jobs.get()))))
        answers.flush()


def _read_jobs(jobs: SimpleQueue[bytes]) -> None:
    """The pipe closes when the daemon dies, which ends this process even in mid-job."""
    source = sys.stdin.buffer
    while header := source.read(HEADER.size):
        jobs.put(source.read(HEADER.unpack(header)[0]))
    os._exit(0)


def _answer(module: str, function: str, arguments: tuple[Any, ...]) -> tuple[Any, Exception | None]:
    try:
        return getattr(importlib.import_module(module), function)(*arguments), None
    except InputError as error:
        return None, error
    except Exception as error:
        failure = JobError(f"{type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())
        return None, failure


if __name__ == "__main__":
    # Under its own name, so that the daemon can unpickle its errors.
    importlib.import_module("jrcasd.server.workers.analysis_worker").main()
