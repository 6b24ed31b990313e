"""The analysis process, given jobs from the standard library."""

import asyncio
import os

import pytest

from jrcasd.server.workers.analysis_process import AnalysisProcess
from jrcasd.server.workers.analysis_worker import JobError

LONG = 200


def with_process(story):
    async def run():
        process = AnalysisProcess("os")
        try:
            await story(process)
        finally:
            await process.close()

    asyncio.run(run())


def test_one_process_serves_many_jobs_and_outlives_an_error():
    async def story(process):
        pid = await process.run("getpid", patience_seconds=LONG)
        with pytest.raises(JobError, match="TypeError"):
            await process.run("getpid", "too many", patience_seconds=LONG)
        await process.run("write", 1, b"stray output\n", patience_seconds=LONG)
        assert await process.run("getpid", patience_seconds=LONG) == pid != os.getpid()

    with_process(story)


def test_one_that_dies_is_replaced():
    async def story(process):
        with pytest.raises(JobError, match="died"):
            await process.run("_exit", 1, patience_seconds=LONG)
        assert await process.run("getppid", patience_seconds=LONG) == os.getpid()

    with_process(story)


@pytest.mark.parametrize("caller_leaves", [False, True])
def test_one_that_hangs_is_replaced(caller_leaves):
    async def story(process):
        pid = await process.run("getpid", patience_seconds=LONG)
        silent_end, _ = await process.run("pipe", patience_seconds=LONG)
        hang = process.run("read", silent_end, 1, patience_seconds=LONG if caller_leaves else 0.05)
        error, words = (TimeoutError, None) if caller_leaves else (JobError, "no answer within")
        with pytest.raises(error, match=words):
            await asyncio.wait_for(hang, 0.05 if caller_leaves else LONG)
        assert await process.run("getpid", patience_seconds=LONG) != pid

    with_process(story)
