"""A scenario and a plan from files, for the commands that can do without a controller."""

from pathlib import Path
from typing import Annotated

import typer

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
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


def read_both(scenario: Path | None, plan: Path | None) -> tuple[Scenario, Plan]:
    """Raises InputError unless the plan speaks of that scenario."""
    from jrcasd.formats.codec.plan import plan_of, read_plan
    from jrcasd.formats.codec.scenario import network_of, read_scenario

    if not (scenario and plan):
        raise refusal("", "--scenario and --plan go together")
    both = read_scenario(scenario), read_plan(plan)
    plan_of(network_of(both[0]), both[1])
    return both
