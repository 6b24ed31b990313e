"""How `backup` and `restore` are told which store to work on."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jrcasd.cli.support.options import note
from jrcasd.model.errors import refusal

if TYPE_CHECKING:
    from jrcasd.server.store import EtcdSettings


def _option(name: str, meaning: str, metavar: str | None = None) -> object:
    return typer.Option(envvar=f"JRCASD_{name}", metavar=metavar, help=meaning)


@dataclass(frozen=True)
class StoreOptions:
    state_dir: Annotated[Path | None, _option("STATE_DIR", "The daemon's state directory.")] = None
    etcd: Annotated[
        str | None, _option("ETCD", "Use etcd, as the daemon does.", "HOST:PORT,...")
    ] = None
    etcd_prefix: Annotated[str, _option("ETCD_PREFIX", "The mesh's prefix in etcd.")] = "jrcasd"
    etcd_ca: Annotated[Path | None, _option("ETCD_CA", "The CA of etcd.")] = None
    etcd_cert: Annotated[Path | None, _option("ETCD_CERT", "A client certificate for etcd.")] = None
    etcd_key: Annotated[Path | None, _option("ETCD_KEY", "Its key.")] = None


@contextlib.contextmanager
def chosen_store(where: StoreOptions) -> Iterator["Path | EtcdSettings"]:
    """Also turns a failure of the store into a message and exit 1."""
    from jrcasd.server.store import EtcdSettings, StoreError

    store: Path | EtcdSettings | None = where.state_dir
    if where.etcd:
        tls = where.etcd_ca, where.etcd_cert, where.etcd_key
        store = EtcdSettings(tuple(where.etcd.split(",")), where.etcd_prefix, *tls)
    if store is None:
        raise refusal("--state-dir", "is missing: name the daemon's directory, or its --etcd")
    try:
        yield store
    except StoreError as error:
        note(f"error: {error}")
        raise typer.Exit(1) from None
