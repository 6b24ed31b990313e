"""The agent's settings: flags, over a TOML file with the same names."""

import argparse
import difflib
import ipaddress
import math
import re
import shlex
import socket
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from jrcas._connection import DEFAULT_CONTROLLER, addresses_of
from jrcas._files import read_text
from jrcas._watch import PROBE_SECONDS
from jrcas._wifi import GO_BACK_SECONDS


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError("it must be a finite number above 0")
    return float(text)


def _count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 2**32:
        raise ValueError("it must be a whole number above 0")
    return int(text)


def _address(text: str) -> str:
    return str(ipaddress.ip_interface(text).ip)


def _prefix(text: str) -> str:
    return str(ipaddress.ip_network(text))


def _peer(text: str) -> tuple[str, str]:
    address, _, node = text.partition("=")
    if not (address.strip() and node.strip()):
        raise ValueError("it must be ADDRESS=NODE")
    return address.strip(), node.strip()


def _uci_device(text: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"([^=]+)=([A-Za-z0-9_]+)", text)):
        raise ValueError("it must be INTERFACE=DEVICE, such as mesh0=radio0")
    return found[1], found[2]


def _controllers(text: str) -> str:
    return ",".join(addresses_of(text))


@dataclass(frozen=True)
class AgentSettings:
    node: str = socket.gethostname()
    controller: Sequence[str] = ()
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_server_name: str = ""
    state_file: Path | None = None
    uci: Sequence[tuple[str, str]] = ()
    mesh_join: Sequence[str] | None = None
    go_back: float = GO_BACK_SECONDS
    command: Sequence[str] | None = None
    command_timeout: float = 10.0
    table_file: Path | None = None
    routes: str = ""
    probe_interval: float = PROBE_SECONDS
    netjson: str = ""
    link_mbps: float = 54.0
    iw: Sequence[str] = ()
    directional: Sequence[str] = ()
    peer: Sequence[tuple[str, str]] = ()
    traffic: Sequence[str] = ()
    report_file: Path | None = None
    poll: float = 2.0
    radios: int = 0
    gateway: bool = False
    address: Sequence[str] = ()
    prefix: Sequence[str] = ()


class _Flag(NamedTuple):
    metavar: str
    read: Callable[[str], Any] | None  # None for a switch
    help: str


_FLAGS = {
    "node": _Flag("ID", str, "this node's id (default: the host name)"),
    "controller": _Flag("HOST:PORT", _controllers, f"a replica (default: {DEFAULT_CONTROLLER})"),
    "tls_ca": _Flag("FILE", Path, "the CA that signed the controller's certificate"),
    "tls_cert": _Flag("FILE", Path, "this node's certificate"),
    "tls_key": _Flag("FILE", Path, "its private key"),
    "tls_server_name": _Flag("NAME", str, "the name in the controller's, if not the one dialled"),
    "state_file": _Flag("FILE", Path, "keep the last table here, across restarts"),
    "uci": _Flag("INTERFACE=DEVICE", _uci_device, "driver: tune this radio through OpenWrt's UCI"),
    "mesh_join": _Flag("'ID OPTION...'", shlex.split, "driver: tune others with `iw mesh join`"),
    "go_back": _Flag("SECONDS", _positive, "undo a tuning that loses the controller (default: 60)"),
    "command": _Flag("'PROGRAM ARG...'", shlex.split, "driver: run this with each table as input"),
    "command_timeout": _Flag("SECONDS", _positive, "its time limit (default: 10)"),
    "table_file": _Flag("FILE", Path, "driver: replace this file with each table"),
    "routes": _Flag("INTERFACE", str, "driver: set Linux routes over this interface"),
    "probe_interval": _Flag(
        "SECONDS", float, "between probes of a next hop (default: 0.05; 0: off)"
    ),
    "netjson": _Flag("FILE|URL", str, "source: neighbours from a routing daemon"),
    "link_mbps": _Flag("MBPS", _positive, "what its lossless links carry (default: 54)"),
    "iw": _Flag("INTERFACE", str, "source: a radio and its neighbours, from `iw`"),
    "directional": _Flag("INTERFACE", str, "one of those whose links no other radio can carry"),
    "peer": _Flag("ADDRESS=NODE", _peer, "the node id of a neighbour that a source lists"),
    "traffic": _Flag("INTERFACE", str, "source: demand from an interface that faces users"),
    "report_file": _Flag("FILE", Path, "source: node, links, losses and demands as JSON"),
    "poll": _Flag("SECONDS", _positive, "how often to read the sources (default: 2)"),
    "radios": _Flag("N", _count, "how many radios this node has"),
    "gateway": _Flag("", None, "this node is a gateway"),
    "address": _Flag("IP", _address, "an address that neighbours reach it at"),
    "prefix": _Flag("NETWORK", _prefix, "a network behind it"),
}
_REPEATABLE = {each.name for each in fields(AgentSettings) if each.default == ()}


def read_settings(arguments: Sequence[str] | None) -> tuple[AgentSettings, bool]:
    """The settings, and whether only to check them. Raises ValueError."""
    flags = vars(_parser().parse_args(arguments))
    config, check = flags.pop("config", None), flags.pop("check", False)
    values = _read_config(config) if config else {}
    values |= {name: _value(name, given, _flag(name)) for name, given in flags.items()}
    settings = AgentSettings(**values)
    if not settings.node:
        raise ValueError("--node is empty")
    if 0 < sum(map(bool, (settings.tls_ca, settings.tls_cert, settings.tls_key))) < 3:
        raise ValueError("--tls-ca, --tls-cert and --tls-key go together")
    if settings.state_file and settings.state_file in (settings.table_file, settings.report_file):
        raise ValueError("--state-file needs a file of its own")
    if strangers := sorted({*settings.directional, *dict(settings.uci)} - set(settings.iw)):
        raise ValueError(f"{strangers[0]!r} is not among the interfaces of --iw")
    return settings, check


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jrcas-agent",
        description="Report this node to a jrcasd controller, and put its tables in force. "
        "With no driver, each table is printed.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    parser.add_argument("--config", type=Path, metavar="FILE", help="TOML with these same names")
    parser.add_argument("--check", action="store_true", help="print what it would report, and exit")
    for name, (metavar, read, text) in _FLAGS.items():
        if read is None:
            parser.add_argument(_flag(name), action="store_true", help=text)
        elif name in _REPEATABLE:
            text += "; repeatable"
            parser.add_argument(_flag(name), action="append", metavar=metavar, help=text)
        else:
            parser.add_argument(_flag(name), metavar=metavar, help=text)
    return parser


def _read_config(path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(read_text(path))
    except (OSError, ValueError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
    values = {}
    for key, given in document.items():
        if (name := key.replace("-", "_")) not in _FLAGS:
            close = difflib.get_close_matches(name, _FLAGS, n=1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise ValueError(f"{path}: unknown setting {key!r}{hint}")
        values[name] = _value(name, given, f"{path}: {key}")
    return values


def _value(name: str, given: object, where: str) -> object:
    read = _FLAGS[name].read
    if read is None:
        if not isinstance(given, bool):
            raise ValueError(f"{where}: {given!r} is neither true nor false")
        return given
    if name == "command" and isinstance(given, list):
        given = shlex.join(map(str, given))
    if name == "peer" and isinstance(given, dict):
        given = [f"{address}={_text(node, where)}" for address, node in given.items()]
    if name in _REPEATABLE:
        return [
            _read(read, each, where) for each in (given if isinstance(given, list) else [given])
        ]
    return _read(read, given, where)


def _text(given: object, where: str) -> str:
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise ValueError(f"{where}: {given!r} is neither text nor a number")
    return str(given)


def _read(read: Callable[[str], Any], given: object, where: str) -> object:
    text = _text(given, where)
    try:
        return read(text)
    except ValueError as error:
        raise ValueError(f"{where}: cannot use {given!r}: {error}") from None
