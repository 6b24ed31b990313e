"""`jrcasd apply`: declare a scenario to a controller."""

from jrcasd.cli.support.changes import WAIT_SECONDS, Wait, tell_outcome
from jrcasd.cli.support.connect import Ca, Cert, Controller, Key, connect
from jrcasd.cli.support.options import AsJson, ScenarioFile


def command(
    scenario: ScenarioFile,
    wait: Wait = WAIT_SECONDS,
    as_json: AsJson = False,
    controller: Controller = None,
    ca: Ca = None,
    cert: Cert = None,
    key: Key = None,
) -> None:
    """Replace the declared scenario. What the nodes reported stays."""
    from jrcasd.formats.codec.scenario import read_scenario

    message = read_scenario(scenario)
    with connect(controller, ca, cert, key) as operator:
        tell_outcome(operator, f"Applied {scenario}", operator.apply(message), wait, as_json)
