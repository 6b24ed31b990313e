"""`jrcasd undrain`: put a node back in service."""

from jrcasd.cli.support.changes import NodeId, Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect


def command(telling: Telling, connection: Connection, node: NodeId) -> None:
    """Let a drained node carry traffic again."""
    with connect(connection) as operator:
        tell_outcome(operator, f"Undrained {node}", operator.undrain(node), telling)
