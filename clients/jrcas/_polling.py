"""One part of a router, read again and again. It may be missing, broken or slow, by itself."""

import asyncio
import contextlib
import http.client
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from google.protobuf import json_format

T = TypeVar("T")

TIMEOUT_SECONDS = 5.0


class PartialReadError(OSError):
    """What is wrong with a part, together with what is known of it all the same."""

    def __init__(self, problem: str, value: object, is_missing: bool) -> None:
        super().__init__(problem)
        self.value, self.is_missing = value, is_missing


class Polled(Generic[T]):
    """A failure says nothing of what the part would have said, so its last value stands."""

    def __init__(self, name: str, read: Callable[[T | None], Awaitable[T]]) -> None:
        """`read` is given the last value."""
        self._name, self._read = name, read
        self._task: asyncio.Task[None] | None = None
        self.value: T | None = None
        self.fault = ""
        self.is_missing = False  # it is not there, as opposed to broken

    def poll(self) -> asyncio.Task[None]:
        """The read that is under way, or else a new one."""
        if self._task and not self._task.done():
            return self._task
        self._task = asyncio.create_task(self._read_once())
        return self._task

    async def _read_once(self) -> None:
        late = "it does not answer", False
        alarm = asyncio.get_running_loop().call_later(2 * TIMEOUT_SECONDS, self._fail, *late)
        try:
            self.value, self.fault = await self._read(self.value), ""
        except PartialReadError as error:
            self.value = error.value  # type: ignore[assignment]
            self._fail(str(error), error.is_missing)
        except (OSError, ValueError, json_format.ParseError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)  # urllib wraps it
            problem = getattr(cause, "strerror", None) or str(error)  # the name is said already
            self._fail(problem, isinstance(cause, FileNotFoundError | ConnectionRefusedError))
        except Exception as error:  # whatever one source holds, it must not stop the agent
            self._fail(f"{type(error).__name__}: {error}", False)
        finally:
            alarm.cancel()

    def _fail(self, problem: str, is_missing: bool) -> None:
        self.fault, self.is_missing = f"{self._name}: {' '.join(problem.split())}", is_missing


async def in_background(work: Callable[[], T]) -> T:
    """As `asyncio.to_thread`, but a read that hangs does not keep the program from stopping."""
    result: Future[T] = Future()

    def run() -> None:
        with contextlib.suppress(Exception):  # nobody waits for it any more
            try:
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)
