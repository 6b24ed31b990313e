"""What the commands say of a scenario that is legal, but hardly what was meant."""

from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.cli.support.options import note
from jrcasd.formats.validation.ineffective import ineffective_fields


def warn_of(scenario: Scenario) -> None:
    for line in ineffective_fields(scenario):
        note(f"warning: {line}")
