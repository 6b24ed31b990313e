"""`jrcasd release`: undo a hold."""

from jrcasd.cli.support.changes import Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect


def command(telling: Telling, connection: Connection) -> None:
    """End a hold, and search for a better plan again."""
    with connect(connection) as operator:
        tell_outcome(operator, "Released", operator.release(), telling)
