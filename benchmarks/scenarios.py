"""The benchmarks' meshes, by name."""

from collections.abc import Callable
from functools import partial

from benchmarks.rig.meshes import access_mesh
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.formats.synthetic import random_scenario

_few = partial(random_scenario, channels=3, radios=2)
_MADE: dict[str, Callable[[], Scenario]] = {
    "access-secondary": partial(access_mesh, 100),
    "study-secondary-k15i10-fair": random_scenario,
    "study-sinr-k15i10-fair": partial(random_scenario, model="sinr"),
    "study-sinr-k3i2-throughput": partial(_few, model="sinr", objective="throughput"),
    "access-1000": partial(access_mesh, 1000),
    "pairs-1000": partial(random_scenario, 1000, objective="throughput"),
    "access-10000": partial(access_mesh, 10_000),
}


def scenario(name: str) -> Scenario:
    return _MADE[name]()
