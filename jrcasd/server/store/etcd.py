"""The store of controllers that stand by for one another."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from jrcasd.server.store.base import EtcdSettings, LeadershipLostError, StoreError, Term, next_epoch
from jrcasd.server.store.directory import DirectoryLock
from jrcasd.server.store.etcd_cluster import Cluster, EtcdError
from jrcasd.server.store.etcd_journal import EtcdJournal
from jrcasd.server.store.etcd_leadership import Leadership
from jrcasd.server.store.sqlite import STATE_FILE

log = logging.getLogger(__name__)
T = TypeVar("T")

POLL_SECONDS = 0.1
RETRY_SECONDS = 0.25
COMPLAINT_SECONDS = 10.0
# An event loop that has not turned for this long is hung, and its lease is let go.
HUNG_SECONDS = 30.0


class EtcdStore:
    def __init__(
        self, directory: Path, settings: EtcdSettings, on_error: Callable[[str], None]
    ) -> None:
        self._cluster, self._on_error = Cluster(settings, on_error), on_error
        self._lock = DirectoryLock(directory)
        self._settings = settings
        self._journal = EtcdJournal(self._cluster, settings)
        self._leadership = Leadership(self._cluster, settings)
        self._leadership.end("this controller does not lead")
        # One thread keeps commits in order, and finishes those whose caller was cancelled.
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store")
        self._pulse: asyncio.TimerHandle | None = None
        self._pulse_at = time.monotonic()
        if (directory / STATE_FILE).exists():
            log.warning(
                "%s is not used with --etcd: `jrcasd backup` and `jrcasd restore` carry it over",
                directory / STATE_FILE,
            )

    async def acquire(self) -> Term:
        self._beat()
        complained_at, answered_at = -COMPLAINT_SECONDS, time.monotonic()
        while True:
            try:
                if term := await self._run(self._try_to_lead):
                    return term
                answered_at = time.monotonic()
                await asyncio.sleep(POLL_SECONDS)
            except (EtcdError, LeadershipLostError) as error:
                is_refusal = isinstance(error, EtcdError) and not error.passing
                if is_refusal or time.monotonic() - answered_at > COMPLAINT_SECONDS:
                    self._on_error("store")
                if time.monotonic() - complained_at > COMPLAINT_SECONDS:
                    complained_at = time.monotonic()
                    log.warning("cannot stand for leader: %s", error)
                await asyncio.sleep(RETRY_SECONDS)

    async def commit(self, puts: Mapping[str, bytes], deletes: Collection[str] = ()) -> None:
        puts, deletes = dict(puts), tuple(deletes)
        await self._write(lambda leadership: self._journal.commit(leadership, puts, deletes))

    async def raise_epoch(self, above: int) -> int:
        epoch = next_epoch(above)
        await self._write(lambda leadership: self._journal.set_epoch(leadership, epoch))
        return epoch

    async def wait_lost(self) -> str:
        leadership = self._leadership
        while leadership.end_reason is None:
            await asyncio.sleep(POLL_SECONDS)
        return leadership.end_reason

    async def close(self) -> None:
        if self._pulse:
            self._pulse.cancel()
        await self._run(lambda: self._leadership.resign())
        self._thread.shutdown()
        self._cluster.close()
        self._lock.release()

    async def _run(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def _write(self, write: Callable[[Leadership], None]) -> None:
        """A failed write may yet be applied, so it ends the term: the next one reads the truth."""
        leadership = self._leadership

        def fenced() -> None:
            if leadership.end_reason is not None:
                raise LeadershipLostError(leadership.end_reason)
            try:
                write(leadership)
            except StoreError as error:
                self._on_error("store")
                leadership.end(str(error))
                raise LeadershipLostError(str(error)) from None

        await self._run(fenced)

    def _try_to_lead(self) -> Term | None:
        self._leadership.resign()
        candidate = Leadership(self._cluster, self._settings, self._is_responsive)
        with contextlib.ExitStack() as unless_elected:
            unless_elected.callback(candidate.resign)
            if not candidate.claim():
                return None
            term = self._journal.load() or Term(0)
            epoch = next_epoch(term.epoch)
            self._journal.set_epoch(candidate, epoch)
            unless_elected.pop_all()
        self._leadership = candidate
        return replace(term, epoch=epoch)

    def _beat(self) -> None:
        if self._pulse:
            self._pulse.cancel()
        self._pulse_at = time.monotonic()
        self._pulse = asyncio.get_running_loop().call_later(HUNG_SECONDS / 10, self._beat)

    def _is_responsive(self) -> bool:
        return time.monotonic() - self._pulse_at < HUNG_SECONDS
