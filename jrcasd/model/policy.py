"""What a plan should aim for, and the rules it must keep."""

from dataclasses import dataclass
from enum import StrEnum


class Objective(StrEnum):
    FAIR = "fair"
    THROUGHPUT = "throughput"
    WEIGHTED = "weighted"


class Access(StrEnum):
    SLOTTED = "slotted"
    CONTENTION = "contention"


class Algorithm(StrEnum):
    OPTIMIZE = "optimize"
    NAIVE = "naive"
    PAIRWISE_LP = "pairwise-lp"
    LENGTH_CLASSES = "length-classes"
    WEIGHTS = "weights"


@dataclass(frozen=True)
class Policy:
    objective: Objective = Objective.FAIR
    algorithm: Algorithm = Algorithm.OPTIMIZE
    single_path: bool = False
    static_channels: bool = False
    fairness_ratio: float = 0.0
    literal: bool = False
    protect: bool = False
    hopeless_airtime: float = 0.05
    retune_microseconds: int = 0
    access: Access = Access.SLOTTED
    unrestricted_routes: bool = False
