"""What the controller asks of its planner, and what comes back."""

from dataclasses import dataclass
from enum import StrEnum

from jrcasd.control.publishing.targets import Difference
from jrcasd.model.network import Network


class Kind(StrEnum):
    ADOPT = "adopt"  # takes in the plan in force, and gives all its tables
    REPAIR = "repair"
    TRIM = "trim"  # only removes what has become invalid
    IMPROVE = "improve"


@dataclass(frozen=True)
class Baseline:
    """The plan in force and its scenario, serialized."""

    scenario: bytes
    plan: bytes


@dataclass(frozen=True)
class Job:
    """Each holds all that it needs, so a planner can be replaced between any two."""

    kind: Kind
    scenario: bytes
    revision: int
    baseline: Baseline | None
    version: int  # for the plan, if it differs from the baseline
    is_baseline_in_force: bool = True  # if not, the outcome is a new plan with all its tables
    seconds: float = 0.0  # of search


@dataclass(frozen=True)
class Outcome:
    """A plan that has passed the verifier."""

    network: Network
    plan: bytes
    record: bytes  # a PlanRecord without time and cause
    difference: Difference
    is_trimmed: bool
