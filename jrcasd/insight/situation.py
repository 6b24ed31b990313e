"""What every question starts from: a scenario and a valid plan for it."""

from dataclasses import dataclass

from jrcas.v1 import plan_pb2, scenario_pb2
from jrcasd.formats.codec.plan import plan_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.verify import require_valid


@dataclass(frozen=True)
class Situation:
    scenario: scenario_pb2.Scenario
    network: Network
    plan: Plan
    version: int = 0  # of a controller's plan


def situation_of(scenario: scenario_pb2.Scenario, message: plan_pb2.Plan) -> Situation:
    network = network_of(scenario)
    plan = plan_of(network, message)
    require_valid(network, plan)
    return Situation(scenario, network, plan, message.version)
