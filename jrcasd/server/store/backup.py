"""Backup and restore, of either store, whether or not a daemon runs. A backup is a SQLite file."""

import asyncio
import contextlib
import tempfile
import time
from pathlib import Path

from jrcasd.server.store import database
from jrcasd.server.store.base import (
    DamagedError,
    EtcdSettings,
    StoreError,
    Term,
    require_etcd_client,
    restored_term,
)
from jrcasd.server.store.directory import DirectoryInUseError
from jrcasd.server.store.sqlite import RESTORE_FILE, STATE_FILE, SqliteStore, read_state

RESTORE_WAIT_SECONDS = 60.0
POLL_SECONDS = 0.1


def back_up(source: Path | EtcdSettings, output: Path) -> Term:
    if output.name.startswith((STATE_FILE, RESTORE_FILE)) and output.with_name(STATE_FILE).exists():
        raise StoreError(f"{output.name} is the name of a live store: choose another")
    term = _read_etcd(source) if isinstance(source, EtcdSettings) else read_state(source).term
    database.create(output, term)
    return term


def restore(backup: Path, target: Path | EtcdSettings) -> Term:
    term = database.read(backup).term
    if isinstance(target, EtcdSettings):
        _restore_etcd(term, target)
    else:
        asyncio.run(_restore_directory(term, target))
    return term


async def _restore_directory(backup: Term, directory: Path) -> None:
    try:
        store = SqliteStore(directory)
    except DirectoryInUseError:
        await _hand_to_daemon(backup, directory)
        return
    async with contextlib.AsyncExitStack() as cleanup:
        cleanup.push_async_callback(store.close)
        _set_aside_if_damaged(directory)
        database.create(directory / RESTORE_FILE, backup)
        cleanup.callback((directory / RESTORE_FILE).unlink, missing_ok=True)
        await store.acquire()


async def _hand_to_daemon(backup: Term, directory: Path) -> None:
    if not (directory / STATE_FILE).exists():
        raise StoreError(f"the daemon in {directory} keeps its state in etcd: pass --etcd")
    waiting = directory / RESTORE_FILE
    database.create(waiting, backup)
    deadline = time.monotonic() + RESTORE_WAIT_SECONDS
    while waiting.exists():
        if time.monotonic() > deadline:
            waiting.unlink(missing_ok=True)
            raise StoreError(f"the daemon in {directory} did not take the backup in: see its log")
        await asyncio.sleep(POLL_SECONDS)


def _set_aside_if_damaged(directory: Path) -> None:
    files = list(directory.glob(f"{STATE_FILE}*"))
    with contextlib.suppress(DamagedError):
        if not files or ((directory / STATE_FILE).exists() and read_state(directory)):
            return
    with database.writing(directory):
        aside = Path(tempfile.mkdtemp(prefix="damaged-", dir=directory))
        for file in directory.glob(f"{STATE_FILE}*"):
            file.rename(aside / file.name)


def _read_etcd(settings: EtcdSettings) -> Term:
    require_etcd_client()
    from jrcasd.server.store.etcd_cluster import Cluster
    from jrcasd.server.store.etcd_journal import EtcdJournal

    with contextlib.closing(Cluster(settings)) as cluster:
        term = EtcdJournal(cluster, settings).load()
    if term is None:
        raise StoreError(f"etcd holds no state under the prefix {settings.prefix!r}")
    return term


def _restore_etcd(backup: Term, settings: EtcdSettings) -> None:
    """Deposes the leader, writes the backup as the leader would, and steps down again."""
    require_etcd_client()
    from jrcasd.server.store.etcd_cluster import Cluster
    from jrcasd.server.store.etcd_journal import EtcdJournal
    from jrcasd.server.store.etcd_leadership import Leadership

    with contextlib.closing(Cluster(settings)) as cluster, contextlib.ExitStack() as cleanup:
        journal, leadership = EtcdJournal(cluster, settings), Leadership(cluster, settings)
        cleanup.callback(leadership.resign)
        leadership.claim(by_force=True)
        try:
            present = journal.load()
        except DamagedError:
            present = None
        journal.rewrite(leadership, restored_term(backup, present))
