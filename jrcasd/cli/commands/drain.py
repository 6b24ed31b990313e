"""`jrcasd drain`: take a node out of service."""

from jrcasd.cli.support.changes import NodeId, Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import note


def command(telling: Telling, connection: Connection, node: NodeId) -> None:
    """Move all traffic off a node, and wait until the mesh runs without it."""
    with connect(connection) as operator:
        revision = operator.drain(node)
        tell_outcome(operator, f"Drained {node}", revision, telling, in_force=True)
        if any(each.pinned and each.id == node for each in operator.status().nodes):
            note(f"{node} is pinned: it still runs its old table, and may send in its cells.")
