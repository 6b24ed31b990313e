"""`jrcasd drain`: take a node out of service."""

from jrcasd.cli.support.changes import WAIT_SECONDS, NodeId, Wait, tell_outcome
from jrcasd.cli.support.connect import Ca, Cert, Controller, Key, connect
from jrcasd.cli.support.options import AsJson


def command(
    node: NodeId,
    wait: Wait = WAIT_SECONDS,
    as_json: AsJson = False,
    controller: Controller = None,
    ca: Ca = None,
    cert: Cert = None,
    key: Key = None,
) -> None:
    """Move all traffic off a node, and wait until the mesh runs without it."""
    with connect(controller, ca, cert, key) as operator:
        revision = operator.drain(node)
        tell_outcome(operator, f"Drained {node}", revision, wait, as_json, in_force=True)
