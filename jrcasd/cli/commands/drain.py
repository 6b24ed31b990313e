"""`jrcasd drain`: take a node out of service."""

from jrcasd.cli.support.changes import NodeId, Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect


def command(telling: Telling, connection: Connection, node: NodeId) -> None:
    """Move all traffic off a node, and wait until the mesh runs without it."""
    with connect(connection) as operator:
        revision = operator.drain(node)
        tell_outcome(operator, f"Drained {node}", revision, telling, in_force=True)
