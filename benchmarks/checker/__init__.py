"""Judges a plan against a scenario, both as JSON, by the comments in proto/ alone.

It uses only the standard library, so a mistake in jrcasd cannot hide in code that they share.
"""

from benchmarks.checker.air import air_faults
from benchmarks.checker.guarantees import guarantee_faults
from benchmarks.checker.mesh import Json, Mesh
from benchmarks.checker.traffic import traffic_faults


def faults(scenario: Json, plan: Json) -> list[str]:
    mesh = Mesh(scenario)
    for check in air_faults, traffic_faults, guarantee_faults:  # each relies on those before it
        if found := list(check(mesh, plan)):
            return found
    return []


def require_valid(scenario: Json, plan: Json) -> None:
    if found := faults(scenario, plan):
        raise ValueError(f"the checker found {len(found)} faults: {'; '.join(found[:5])}")
