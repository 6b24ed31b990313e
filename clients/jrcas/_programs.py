"""Runs another program, with no shell, and for a bounded time."""

import asyncio
import contextlib
import os
import signal
import tempfile
from collections.abc import Callable, Sequence
from typing import BinaryIO, cast

from jrcas._files import read_bounded

_REASON_BYTES = 300


async def run_program(
    arguments: Sequence[str],
    timeout_seconds: float,
    data: bytes = b"",
    on_complaint: Callable[[str], None] | None = None,
) -> bytes:
    """Returns its output. Raises OSError, with the end of what it complained, if it fails.

    `on_complaint` hears of that if it succeeds all the same.
    """
    name = arguments[0]
    # Files, not pipes: a program that leaves a child behind would keep a pipe open for ever.
    with (
        tempfile.TemporaryFile() as given,
        tempfile.TemporaryFile() as output,
        tempfile.TemporaryFile() as complaints,
    ):
        given.write(data)
        given.seek(0)
        process = await asyncio.create_subprocess_exec(
            *arguments, stdin=given, stdout=output, stderr=complaints, start_new_session=True
        )
        try:
            code = await asyncio.wait_for(process.wait(), timeout_seconds)
        except TimeoutError:
            raise TimeoutError(f"{name} did not finish in {timeout_seconds:g} s") from None
        finally:
            if process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                await process.wait()
        if code:
            ending = f"exited with {code}" if code > 0 else f"was killed by signal {-code}"
            reason = _tail(cast(BinaryIO, complaints)) or _tail(cast(BinaryIO, output))
            raise ChildProcessError(f"{name} {ending}" + f": {reason}" * bool(reason))
        if on_complaint and (complaint := _tail(cast(BinaryIO, complaints))):
            on_complaint(complaint)
        output.seek(0)
        return read_bounded(cast(BinaryIO, output))


def _tail(file: BinaryIO) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _REASON_BYTES))
    return " ".join(file.read().decode(errors="replace").split())
