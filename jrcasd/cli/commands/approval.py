"""`jrcasd approval`: whether better plans wait for the operator."""

from enum import StrEnum
from typing import Annotated

import typer

from jrcasd.cli.support.changes import Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect


class _Switch(StrEnum):
    ON = "on"
    OFF = "off"


def command(
    telling: Telling,
    connection: Connection,
    switch: Annotated[_Switch, typer.Argument(metavar="on|off")],
) -> None:
    """Make better plans wait in `jrcasd status` for approval, or not. Repairs never wait."""
    with connect(connection) as operator:
        revision = operator.set_approval(switch is _Switch.ON)
        tell_outcome(operator, f"Approval is {switch}", revision, telling)
