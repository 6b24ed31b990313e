"""How `backup` and `restore` are told which store to work on."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jrcasd.cli.support.options import note
from jrcasd.model.errors import refusal

if TYPE_CHECKING:
    from jrcasd.server.store import EtcdSettings

StateDir = Annotated[
    Path | None, typer.Option(envvar="JRCASD_STATE_DIR", help="The daemon's state directory.")
]
Etcd = Annotated[
    str | None,
    typer.Option(
        envvar="JRCASD_ETCD", metavar="HOST:PORT,...", help="Use etcd, as the daemon does."
    ),
]
EtcdPrefix = Annotated[
    str, typer.Option(envvar="JRCASD_ETCD_PREFIX", help="The mesh's prefix in etcd.")
]
EtcdCa = Annotated[Path | None, typer.Option(envvar="JRCASD_ETCD_CA", help="The CA of etcd.")]
EtcdCert = Annotated[
    Path | None, typer.Option(envvar="JRCASD_ETCD_CERT", help="A client certificate for etcd.")
]
EtcdKey = Annotated[Path | None, typer.Option(envvar="JRCASD_ETCD_KEY", help="Its key.")]


@contextlib.contextmanager
def chosen_store(
    state_dir: Path | None,
    etcd: str | None,
    prefix: str,
    ca: Path | None,
    cert: Path | None,
    key: Path | None,
) -> Iterator["Path | EtcdSettings"]:
    """Also turns a failure of the store into a message and exit 1."""
    from jrcasd.server.store import EtcdSettings, StoreError

    store = EtcdSettings(tuple(etcd.split(",")), prefix, ca, cert, key) if etcd else state_dir
    if store is None:
        raise refusal("--state-dir", "is missing: name the daemon's directory, or its --etcd")
    try:
        yield store
    except StoreError as error:
        note(f"error: {error}")
        raise typer.Exit(1) from None
