"""Flags that stand in for parts of a scenario's policy, the same for `plan` and `verify`."""

from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.scenario_warnings import warn_of
from jrcasd.formats.codec.enums import ACCESS_NUMBERS, ALGORITHM_NUMBERS, OBJECTIVE_NUMBERS
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.model.network import Network
from jrcasd.model.policy import Access, Algorithm, Objective

PANEL = "In place of the scenario's policy"

ObjectiveFlag = Annotated[
    Objective | None, typer.Option("--objective", help="What to maximise.", rich_help_panel=PANEL)
]
AccessFlag = Annotated[
    Access | None,
    typer.Option(
        "--access", help="TDMA slots, or stock Wi-Fi's contention.", rich_help_panel=PANEL
    ),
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
    protect: bool = False,
    unrestricted_routes: bool = False,
    access: Access | None = None,
) -> Network:
    """The flags go in before validation, so that they are held to the same rules as the file."""
    scenario = read_scenario(path)
    policy = scenario.policy
    if objective is not None:
        policy.objective = OBJECTIVE_NUMBERS[objective]
    if access is not None:
        policy.access = ACCESS_NUMBERS[access]
    if algorithm is not None:
        policy.algorithm = ALGORITHM_NUMBERS[algorithm]
    if literal is not None:
        policy.literal = literal
    policy.protect |= protect
    policy.unrestricted_routes |= unrestricted_routes
    policy.single_path |= single_path
    policy.static_channels |= static_channels
    network = network_of(scenario)
    warn_of(scenario)
    return network
