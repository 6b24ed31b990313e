"""The mesh that the soak and the benchmarks of the daemon run."""

from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import Scenario


def access_mesh(nodes: int, seed: int = 1, model: str = "secondary") -> Scenario:
    """One gateway to 25 nodes, and a demand for every other node."""
    return random_scenario(
        nodes, layout="access", model=model, channels=3, radios=2, slots=200, seed=seed
    )
