"""`jrcasd restore`: put a backup in the place of the store."""

from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support import store_options as where
from jrcasd.cli.support.options import say


def command(
    backup: Annotated[Path, typer.Argument(help="A file from `jrcasd backup`.")],
    state_dir: where.StateDir = None,
    etcd: where.Etcd = None,
    etcd_prefix: where.EtcdPrefix = "jrcasd",
    etcd_ca: where.EtcdCa = None,
    etcd_cert: where.EtcdCert = None,
    etcd_key: where.EtcdKey = None,
) -> None:
    """Take a controller's state back to a backup. The controller may be running."""
    from jrcasd.server.store.backup import restore

    with where.chosen_store(state_dir, etcd, etcd_prefix, etcd_ca, etcd_cert, etcd_key) as store:
        term = restore(backup, store)
    say(f"Restored {len(term.records)} records from {backup}.")
