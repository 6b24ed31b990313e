"""`jrcasd backup`: a copy of the store at one moment."""

from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support import store_options as where
from jrcasd.cli.support.options import say


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The backup file to write.")],
    state_dir: where.StateDir = None,
    etcd: where.Etcd = None,
    etcd_prefix: where.EtcdPrefix = "jrcasd",
    etcd_ca: where.EtcdCa = None,
    etcd_cert: where.EtcdCert = None,
    etcd_key: where.EtcdKey = None,
) -> None:
    """Save a controller's state to one file. The controller may be running."""
    from jrcasd.server.store.backup import back_up

    with where.chosen_store(state_dir, etcd, etcd_prefix, etcd_ca, etcd_cert, etcd_key) as store:
        term = back_up(store, output)
    say(f"Saved {len(term.records)} records to {output}.")
