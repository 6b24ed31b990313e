"""The store of a controller that runs alone."""

import asyncio
import contextlib
import os
import sqlite3
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from jrcasd.server.store import database
from jrcasd.server.store.base import (
    DamagedError,
    LeadershipLostError,
    Term,
    next_epoch,
    restored_term,
)
from jrcasd.server.store.directory import DirectoryLock, sync_directory
from jrcasd.server.store.migration import current_format

T = TypeVar("T")

STATE_FILE = "state.db"
# A backup that waits for the daemon to take it in.
RESTORE_FILE = "restore.db"
# SQLite drops a damaged write-ahead log without a word. This count of commits shows that it did.
WITNESS_FILE = "state.commits"
RESTORE_POLL_SECONDS = 0.5
LOG_LIMIT_BYTES = 16 << 20


class SqliteStore:
    def __init__(self, directory: Path) -> None:
        self._lock = DirectoryLock(directory)
        self._directory = directory
        self._path = directory / STATE_FILE
        self._database: sqlite3.Connection | None = None
        # One thread keeps commits in order, and keeps the disk off the event loop.
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store")

    async def acquire(self) -> Term:
        return await self._run(self._open)

    async def commit(self, puts: Mapping[str, bytes], deletes: Collection[str] = ()) -> None:
        puts, deletes = dict(puts), tuple(deletes)
        await self._run(lambda: self._witness(database.change(self._leading(), puts, deletes)))

    async def raise_epoch(self, above: int) -> int:
        epoch = next_epoch(above)
        await self._run(lambda: database.set_epoch(self._leading(), epoch))
        return epoch

    async def wait_lost(self) -> str:
        while not (self._directory / RESTORE_FILE).exists():
            await asyncio.sleep(RESTORE_POLL_SECONDS)
        await self._run(self._disconnect)
        return "a backup is being restored"

    async def close(self) -> None:
        await self._run(self._disconnect)
        self._thread.shutdown()
        self._lock.release()

    async def _run(self, work: Callable[[], T]) -> T:
        with database.writing(self._path):
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def _leading(self) -> sqlite3.Connection:
        if self._database is None:
            raise LeadershipLostError("the term is over")
        return self._database

    def _open(self) -> Term:
        self._disconnect()
        if not self._path.exists():
            self._create()
        contents = read_state(self._directory)
        self._database = sqlite3.connect(self._path)
        self._database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            f"PRAGMA journal_size_limit = {LOG_LIMIT_BYTES}"
        )
        if contents.stored_format < current_format():
            self._keep_copy(f"state.format-{contents.stored_format}.db")
            database.replace(self._database, contents.term)
        return self._take_in_backup(contents.term)

    def _create(self) -> None:
        if (self._directory / f"{STATE_FILE}-wal").exists():
            raise DamagedError(self._path, "it is missing, but its log is there")
        (self._directory / WITNESS_FILE).unlink(missing_ok=True)
        database.create(self._path, Term(next_epoch()))

    def _take_in_backup(self, present: Term) -> Term:
        waiting = self._directory / RESTORE_FILE
        if not waiting.exists():
            return present
        term = restored_term(database.read(waiting).term, present)
        if present.records:
            database.create(self._directory / "state.before-restore.db", present)
        database.replace(self._leading(), term)
        waiting.unlink()
        sync_directory(self._directory)
        return term

    def _keep_copy(self, name: str) -> None:
        copy = self._directory / name
        copy.unlink(missing_ok=True)
        copy.touch(0o600)
        self._leading().execute("VACUUM INTO ?", (str(copy),))

    def _witness(self, commits: int) -> None:
        # It may lag behind, so it needs no sync, and a failure here does not fail the commit.
        with contextlib.suppress(OSError):
            descriptor = os.open(self._directory / WITNESS_FILE, os.O_WRONLY | os.O_CREAT, 0o600)
            with os.fdopen(descriptor, "wb") as witness:
                witness.write(b"%020d\n" % commits)

    def _disconnect(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None


def read_state(directory: Path) -> database.Contents:
    """What a state directory holds, whether or not its daemon runs."""
    witness = directory / WITNESS_FILE
    count = witness.read_bytes().strip() if witness.is_file() else b""
    contents = database.read(directory / STATE_FILE)
    lost = int(count) - contents.commits if count.isdigit() else 0
    if lost > 0:
        raise DamagedError(directory / STATE_FILE, f"its last {lost} commits are missing")
    return contents
