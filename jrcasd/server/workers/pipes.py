"""How the daemon starts a child process, and the framed pickles that the two exchange."""

import asyncio
import os
import pickle
import signal
import struct
import sys
from asyncio.subprocess import PIPE, Process
from typing import Any, BinaryIO

NICENESS = 10  # a tenth of a core where the daemon or a repair wants the same one
_HEADER = struct.Struct("<Q")
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


async def start(worker: str, stderr: int | None = None) -> Process:
    command = sys.executable, "-P", "-m", f"jrcasd.server.workers.{worker}"
    return await asyncio.create_subprocess_exec(
        *command, stdin=PIPE, stdout=PIPE, stderr=stderr, env={**os.environ, **_ONE_THREAD}
    )


def connect() -> BinaryIO:
    """In the child: where its answers go."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the daemon
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints is no answer
    return answers


def framed(value: object) -> bytes:
    body = pickle.dumps(value)
    return _HEADER.pack(len(body)) + body


async def read(stream: asyncio.StreamReader) -> Any:
    (size,) = _HEADER.unpack(await stream.readexactly(_HEADER.size))
    return pickle.loads(await stream.readexactly(size))


def receive(pipe: int) -> Any:
    """Raises EOFError. It reads no further than one frame, so `select` tells of the next."""

    def exactly(size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if not (more := os.read(pipe, min(size - len(data), 1 << 20))):
                raise EOFError
            data += more
        return data

    return pickle.loads(exactly(_HEADER.unpack(exactly(_HEADER.size))[0]))
