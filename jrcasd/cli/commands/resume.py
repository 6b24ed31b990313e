"""`jrcasd resume`: undo a pause."""

from jrcasd.cli.support.changes import Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect


def command(telling: Telling, connection: Connection) -> None:
    """Start replanning again. After a loss of state: replace the tables in force with the plan."""
    with connect(connection) as operator:
        tell_outcome(operator, "Resumed", operator.resume(), telling)
