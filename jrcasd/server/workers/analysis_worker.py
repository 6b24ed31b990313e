"""The process in which a daemon has its questions answered.

A job is (module, function, arguments). Its answer is (result, None) or (None, error).
"""

import importlib
import os
import sys
import threading
import traceback
from queue import SimpleQueue
from typing import Any

from jrcasd.model.errors import InputError
from jrcasd.server.workers import pipes


class JobError(Exception):
    """A job failed through no fault of whoever asked."""


def main() -> None:
    os.nice(pipes.NICENESS)
    answers, jobs = pipes.connect(), SimpleQueue[Any]()
    threading.Thread(target=_read_jobs, args=[jobs], daemon=True).start()
    while True:
        answers.write(pipes.framed(_answer(*jobs.get())))
        answers.flush()


def _read_jobs(jobs: SimpleQueue[Any]) -> None:
    """The pipe closes when the daemon dies, which ends this process even in mid-job."""
    try:
        while True:
            jobs.put(pipes.receive(sys.stdin.fileno()))
    finally:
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
