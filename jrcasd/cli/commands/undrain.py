"""`jrcasd undrain`: put a node back in service."""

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
    """Let a drained node carry traffic again."""
    with connect(controller, ca, cert, key) as operator:
        tell_outcome(operator, f"Undrained {node}", operator.undrain(node), wait, as_json)
