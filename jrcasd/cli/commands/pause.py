"""`jrcasd pause`: stop replanning."""

from jrcasd.cli.support.changes import Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect


def command(telling: Telling, connection: Connection) -> None:
    """Stop replanning. Lost links still leave the plan."""
    with connect(connection) as operator:
        tell_outcome(operator, "Paused", operator.pause(), telling)
