"""How `backup` and `restore` are told which store to work on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from jrcasd.model.errors import refusal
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

    def chosen(self) -> Path | EtcdSettings:
        if self.etcd:
            tls = self.etcd_ca, self.etcd_cert, self.etcd_key
            return EtcdSettings(tuple(self.etcd.split(",")), self.etcd_prefix, *tls)
        if self.state_dir is None:
            raise refusal("--state-dir", "is missing: name the daemon's directory, or its --etcd")
        return self.state_dir
