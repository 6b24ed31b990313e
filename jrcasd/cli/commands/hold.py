"""`jrcasd hold`: keep the plan."""

from jrcasd.cli.support.changes import Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect


def command(telling: Telling, connection: Connection) -> None:
    """Keep the plan: changes are still repaired, but no better plan replaces it."""
    with connect(connection) as operator:
        tell_outcome(operator, "Held", operator.hold(), telling)
