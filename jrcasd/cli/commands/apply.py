"""`jrcasd apply`: declare a scenario to a controller."""

from jrcasd.cli.support.changes import Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import ScenarioFile
from jrcasd.cli.support.scenario_warnings import warn_of
from jrcasd.formats.codec.scenario import read_scenario


def command(telling: Telling, connection: Connection, scenario: ScenarioFile) -> None:
    """Replace the declared scenario. What the nodes reported stays."""
    message = read_scenario(scenario)
    with connect(connection) as operator:
        revision = operator.apply(message)
        warn_of(message)
        tell_outcome(operator, f"Applied {scenario}", revision, telling)
