"""The contract's enums beside the model's."""

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.model.policy import Access, Algorithm, Objective

OBJECTIVE_NUMBERS = {each: pb.Objective.Value(f"OBJECTIVE_{each.name}") for each in Objective}
ALGORITHM_NUMBERS = {each: pb.Algorithm.Value(f"ALGORITHM_{each.name}") for each in Algorithm}
ACCESS_NUMBERS = {each: pb.Access.Value(f"ACCESS_{each.name}") for each in Access}

OBJECTIVES = {number: each for each, number in OBJECTIVE_NUMBERS.items()}
OBJECTIVES[pb.OBJECTIVE_UNSPECIFIED] = Objective.FAIR
ALGORITHMS = {number: each for each, number in ALGORITHM_NUMBERS.items()}
ALGORITHMS[pb.ALGORITHM_UNSPECIFIED] = Algorithm.OPTIMIZE
ACCESSES = {number: each for each, number in ACCESS_NUMBERS.items()}
ACCESSES[pb.ACCESS_UNSPECIFIED] = Access.SLOTTED
