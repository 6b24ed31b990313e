"""`jrcasd pause`: hold the plan still."""

from jrcasd.cli.support.changes import WAIT_SECONDS, Wait, tell_outcome
from jrcasd.cli.support.connect import Ca, Cert, Controller, Key, connect
from jrcasd.cli.support.options import AsJson


def command(
    wait: Wait = WAIT_SECONDS,
    as_json: AsJson = False,
    controller: Controller = None,
    ca: Ca = None,
    cert: Cert = None,
    key: Key = None,
) -> None:
    """Stop replanning. Lost links still leave the plan."""
    with connect(controller, ca, cert, key) as operator:
        tell_outcome(operator, "Paused", operator.pause(), wait, as_json)
