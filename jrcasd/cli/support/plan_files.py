"""A scenario and a plan from files, for the commands that can do without a controller."""

from pathlib import Path
from typing import Annotated

import typer

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import ACCESS_CONTENTION, Scenario
from jrcasd.model.errors import refusal

_PANEL = "From files, in place of a controller"

ScenarioOption = Annotated[
    Path | None,
    typer.Option("--scenario", metavar="FILE", help="A scenario.", rich_help_panel=_PANEL),
]
PlanOption = Annotated[
    Path | None,
    typer.Option("--plan", metavar="FILE", help="A plan for it.", rich_help_panel=_PANEL),
]


def version_named(name: str) -> int:
    """For an argument of digits, where a file's name would do too."""
    if len(name) > 19 or not int(name):
        raise refusal("", f"there is no plan version {name}; for a file, write ./{name}")
    return int(name)


def read_as_planned(scenario: Path, plan: Path) -> tuple[Scenario, Plan]:
    """A scenario that names no access takes the plan's, which `--access` may have chosen."""
    from jrcasd.formats.codec.plan import read_plan
    from jrcasd.formats.codec.scenario import read_scenario

    mesh, planned = read_scenario(scenario), read_plan(plan)
    if not mesh.policy.access and planned.grants and not any(g.slots for g in planned.grants):
        mesh.policy.access = ACCESS_CONTENTION
    return mesh, planned


def read_both(scenario: Path | None, plan: Path | None) -> tuple[Scenario, Plan]:
    """Raises InputError unless the plan speaks of that scenario."""
    from jrcasd.formats.codec.plan import plan_of
    from jrcasd.formats.codec.scenario import network_of

    if not (scenario and plan):
        raise refusal("", "--scenario and --plan go together")
    both = read_as_planned(scenario, plan)
    plan_of(network_of(both[0]), both[1])
    return both
