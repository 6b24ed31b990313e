"""`jrcasd verify`: judge a plan file."""

from collections.abc import Sequence
from typing import NoReturn

import typer

from jrcasd.cli.commands.plan import print_figures
from jrcasd.cli.support.options import PlanFile, ScenarioFile, say
from jrcasd.cli.support.policy_flags import (
    AccessFlag,
    ObjectiveFlag,
    SinglePath,
    StaticChannels,
    read_network,
)
from jrcasd.formats.codec.plan import plan_of, read_plan
from jrcasd.model.errors import InputError


def command(
    scenario: ScenarioFile,
    plan: PlanFile,
    objective: ObjectiveFlag = None,
    single_path: SinglePath = False,
    static_channels: StaticChannels = False,
    access: AccessFlag = None,
) -> None:
    """Check a plan against its scenario. Exits 1 and names each fault if it is not valid."""
    from jrcasd.verify import find_faults

    network = read_network(scenario, objective, single_path, static_channels, access=access)
    message = read_plan(plan)
    if not network.is_contended and any(grant.airtime for grant in message.grants):
        _reject(["It grants airtime, and the scenario has slots: add --access contention."])
    try:
        judged = plan_of(network, message)
    except InputError as error:  # a well-formed plan, but not one for this scenario
        _reject(error.violations)
    if faults := find_faults(network, judged):
        _reject(faults)
    print_figures(network, judged)
    say("The plan is valid.")


def _reject(faults: Sequence[object]) -> NoReturn:
    for fault in faults:
        say(str(fault))
    say("The plan is not valid.")
    raise typer.Exit(1)
