"""What every command that talks to a controller shares: its options, and its failures in words."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jrcasd.model.errors import InputError, Violation, refusal

if TYPE_CHECKING:
    from jrcas import ControllerError, Operator, Tls

DEFAULT_CONTROLLER = "127.0.0.1:7450"
_PANEL = "Connection"
# The user's to fix, like bad input in a file.
_USERS_FAULTS = ("INVALID_ARGUMENT", "NOT_FOUND", "FAILED_PRECONDITION", "ABORTED")

Controller = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        envvar="JRCASD_CONTROLLER",
        show_default=DEFAULT_CONTROLLER,
        help="The controller; replicas with commas between.",
        rich_help_panel=_PANEL,
    ),
]


def _pem_option(name: str, help_text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        f"--tls-{name}",
        envvar=f"JRCASD_CLIENT_{name.upper()}",
        exists=True,
        dir_okay=False,
        help=help_text,
        rich_help_panel=_PANEL,
    )
    return option


Ca = Annotated[Path | None, _pem_option("ca", "The CA that signed the controller's certificate.")]
Cert = Annotated[Path | None, _pem_option("cert", "Your certificate.")]
Key = Annotated[Path | None, _pem_option("key", "Its private key.")]


def tls_of(ca: Path | None, cert: Path | None, key: Path | None) -> "Tls | None":
    from jrcas import Tls

    if ca and cert and key:
        return Tls(ca, cert, key)
    if ca or cert or key:
        raise refusal("", "--tls-ca, --tls-cert and --tls-key go together")
    return None


@dataclass(frozen=True)
class Connection:
    controller: Controller = None
    ca: Ca = None
    cert: Cert = None
    key: Key = None


@contextmanager
def connect(to: Connection) -> Iterator["Operator"]:
    from jrcas import ControllerError, Operator

    tls = tls_of(to.ca, to.cert, to.key)
    try:
        operator = Operator(to.controller or DEFAULT_CONTROLLER, tls=tls, timeout_seconds=60.0)
    except ValueError as error:
        raise refusal("--controller", str(error)) from None
    try:
        with operator:
            yield operator
    except ControllerError as error:
        raise _in_words(error) from None


def _in_words(error: "ControllerError") -> Exception:
    lines = error.message.splitlines() or [error.code.name]
    if error.code.name in _USERS_FAULTS:
        return InputError(*(Violation("", line) for line in lines))
    heading = error.code.name.lower().replace("_", " ")
    if error.code.name == "UNAVAILABLE":
        heading = "no controller is available (is `jrcasd serve` running, and --controller right?)"
    details = (line if line.isprintable() else repr(line) for line in lines)
    print(f"error: {heading}", *details, sep="\n  ", file=sys.stderr)
    return typer.Exit(1)
