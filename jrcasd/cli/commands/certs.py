"""`jrcasd certs`: a small certificate authority."""

import time
from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.options import say
from jrcasd.model.errors import refusal
from jrcasd.server.security.authority import Authority, create_authority
from jrcasd.server.security.identity import Role, identity_of

app = typer.Typer(no_args_is_help=True, help="Make a small CA, and issue and revoke certificates.")

Directory = Annotated[Path, typer.Option("--dir", help="Where the CA and its files are kept.")]
Days = Annotated[int, typer.Option(min=1, max=36500, help="Days until it expires.")]
Names = Annotated[list[str], typer.Argument(metavar="NAME...", show_default=False)]

DIRECTORY = Path("certs")
DAYS = 825


@app.command()
def init(directory: Directory = DIRECTORY, days: Days = 3650) -> None:
    """Make the CA. An existing one is never replaced."""
    create_authority(directory, days)
    say(f"Wrote {directory / 'ca.pem'} and crl.pem. Keep ca.key secret, and off the routers.")


@app.command()
def controller(
    hosts: Annotated[list[str], typer.Argument(metavar="HOST...", show_default=False)],
    directory: Directory = DIRECTORY,
    days: Days = DAYS,
) -> None:
    """Issue one controller's certificate, for the names and addresses that it is reached by."""
    _tell([Authority(directory).issue_controller(hosts, days)])


@app.command()
def node(
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", show_default=False)] = None,
    scenario: Annotated[Path | None, typer.Option(help="Take the ids from this scenario.")] = None,
    directory: Directory = DIRECTORY,
    days: Days = DAYS,
) -> None:
    """Issue certificates that each let an agent speak for one node."""
    from jrcasd.formats.codec.scenario import read_scenario

    names = [
        *(ids or ()),
        *(node.id for node in (read_scenario(scenario).nodes if scenario else ())),
    ]
    if not names:
        raise refusal("ID", "name at least one node, or a --scenario that has some")
    _issue("node", names, directory, days)


@app.command()
def operator(names: Names, directory: Directory = DIRECTORY, days: Days = DAYS) -> None:
    """Issue certificates that may look at the mesh and change it."""
    _issue("operator", names, directory, days)


@app.command()
def reader(names: Names, directory: Directory = DIRECTORY, days: Days = DAYS) -> None:
    """Issue certificates that may only look."""
    _issue("reader", names, directory, days)


@app.command()
def revoke(
    which: Annotated[
        str,
        typer.Argument(
            metavar="ROLE/NAME|SERIAL",
            help="All certificates issued so far to, say, node/roof-3; or one by its serial.",
        ),
    ],
    directory: Directory = DIRECTORY,
) -> None:
    """Shut a node, an operator or a reader out."""
    authority = Authority(directory)
    serials = [
        holder.serial
        for holder in map(identity_of, authority.issued())
        if holder.role
        and (
            which == f"{holder.role}/{holder.name}"
            or which.lower().lstrip("0") == f"{holder.serial:x}"
        )
    ]
    if not serials:
        raise refusal("", f"{which!r} names no client certificate: see `jrcasd certs list`")
    path = authority.revoke(serials)
    say(f"Revoked {len(serials)}. It takes effect on each controller that reads the new {path}.")


@app.command("list")
def list_(directory: Directory = DIRECTORY) -> None:
    """List every certificate issued: serial, expiry, state and holder."""
    authority = Authority(directory)
    revoked = authority.revoked()
    for holder in map(identity_of, authority.issued()):
        state = "expired" if holder.expires_at < time.time() else "valid"
        state = "revoked" if holder.serial in revoked else state
        expiry = time.strftime("%Y-%m-%d", time.gmtime(holder.expires_at))
        say(f"{holder.serial:040x}  {expiry}  {state:7}  {holder}")


def _issue(role: str, names: list[str], directory: Path, days: int) -> None:
    authority = Authority(directory)
    _tell([authority.issue_client(Role(role), name, days) for name in dict.fromkeys(names)])


def _tell(certificates: list[Path]) -> None:
    first = certificates[0]
    if len(certificates) == 1:
        say(f"Wrote {first} and {first.with_suffix('.key')}.")
    else:
        say(f"Wrote {len(certificates)} certificates and their keys to {first.parent}.")
