"""A change to a scenario that may be worth its price."""

from collections.abc import Callable
from dataclasses import dataclass

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.scenario_pb2 import Scenario


@dataclass(frozen=True)
class Upgrade:
    kind: "pb.UpgradeKind.ValueType"
    description: str
    nodes: tuple[int, ...]
    apply: Callable[[Scenario], None]
