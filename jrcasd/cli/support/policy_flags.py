"""Flags that stand in for parts of a scenario's policy, the same for `plan` and `verify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jrcasd.model.policy import Algorithm, Objective

if TYPE_CHECKING:
    from jrcasd.model.network import Network

PANEL = "In place of the scenario's policy"

ObjectiveFlag = Annotated[
    Objective | None, typer.Option("--objective", help="What to maximise.", rich_help_panel=PANEL)
]
SinglePath = Annotated[
    bool, typer.Option("--single-path", help="One path for each demand.", rich_help_panel=PANEL)
]
StaticChannels = Annotated[
    bool,
    typer.Option("--static-channels", help="One channel for each radio.", rich_help_panel=PANEL),
]


def read_network(
    path: Path,
    objective: Objective | None,
    single_path: bool,
    static_channels: bool,
    algorithm: Algorithm | None = None,
    literal: bool | None = None,
) -> "Network":
    """The flags go in before validation, so that they are held to the same rules as the file."""
    from jrcas.v1 import scenario_pb2
    from jrcasd.formats.codec.scenario import network_of, read_scenario

    scenario = read_scenario(path)
    policy = scenario.policy
    if objective is not None:
        policy.objective = scenario_pb2.Objective.Value(f"OBJECTIVE_{objective.name}")
    if algorithm is not None:
        policy.algorithm = scenario_pb2.Algorithm.Value(f"ALGORITHM_{algorithm.name}")
    if literal is not None:
        policy.literal = literal
    policy.single_path |= single_path
    policy.static_channels |= static_channels
    return network_of(scenario)
