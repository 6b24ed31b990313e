"""Where a controller keeps what it has acknowledged: SQLite alone, or etcd with standbys."""

from collections.abc import Callable
from pathlib import Path

from jrcasd.server.store.base import (
    EtcdSettings,
    LeadershipLostError,
    Store,
    StoreError,
    Term,
    require_etcd_client,
)
from jrcasd.server.store.sqlite import SqliteStore

__all__ = ["EtcdSettings", "LeadershipLostError", "Store", "StoreError", "Term", "open_store"]


def open_store(
    state_dir: Path,
    etcd: EtcdSettings | None = None,
    on_error: Callable[[str], None] = lambda kind: None,
) -> Store:
    """Locks `state_dir`, or raises StoreError. With `etcd` the records are kept there instead.

    `on_error` hears of the failures that a caller does not see as a plain StoreError.
    """
    if etcd is None:
        return SqliteStore(state_dir)
    require_etcd_client()
    from jrcasd.server.store.etcd import EtcdStore

    return EtcdStore(state_dir, etcd, on_error)
