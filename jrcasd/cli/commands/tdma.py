"""`jrcasd tdma`: the shortest frame that gives each link the transmissions it needs."""

import signal
import sys
from pathlib import Path
from threading import Event
from typing import Annotated

import numpy as np
import typer

from jrcas.v1.tdma_service_pb2 import FindShortestFrameResponse, Needs
from jrcasd.cli.support.kernels import load_kernels
from jrcasd.cli.support.options import AsJson, ScenarioFile, Seed, TimeLimit, check_writable, say
from jrcasd.cli.support.policy_flags import PANEL, StaticChannels, read_network
from jrcasd.formats.codec.messages import message_text, read_message
from jrcasd.formats.codec.plan import plan_of, read_plan, write_plan
from jrcasd.formats.codec.scenario import read_scenario, write_scenario
from jrcasd.model.arrays import Ints
from jrcasd.model.errors import refusal
from jrcasd.model.network import Network
from jrcasd.model.policy import Algorithm
from jrcasd.planning.options import Options

NEEDS = "What the links need (one of these; by default --each 1)"


def _file(*names: str, help: str, panel: str | None = None) -> object:
    return typer.Option(*names, metavar="FILE", help=help, rich_help_panel=panel)


def command(
    scenario: ScenarioFile,
    output: Annotated[
        Path | None, _file("--output", "-o", help="Write the frame and its grants, as a plan.")
    ] = None,
    scenario_output: Annotated[
        Path | None, _file(help="Write the scenario that `verify` and `export` need for that plan.")
    ] = None,
    needs: Annotated[Path | None, _file(help="The cells in a needs file.", panel=NEEDS)] = None,
    plan: Annotated[Path | None, _file(help="The cells that a plan grants.", panel=NEEDS)] = None,
    each: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=2**32 - 1,
            help="N cells for every usable radio link.",
            rich_help_panel=NEEDS,
        ),
    ] = None,
    time_limit: TimeLimit = Options.time_limit_seconds,
    seed: Seed = 0,
    as_json: AsJson = False,
    algorithm: Annotated[
        Algorithm | None, typer.Option(help="Which scheduler to run.", rich_help_panel=PANEL)
    ] = None,
    literal: Annotated[
        bool | None, typer.Option(help="Use the paper's own constants.", rich_help_panel=PANEL)
    ] = None,
    static_channels: StaticChannels = False,
) -> None:
    """Find the shortest frame that gives each link its transmissions. Ctrl-C keeps the best."""
    if [needs, plan, each].count(None) < 2:
        raise refusal("", "give only one of --needs, --plan and --each")
    inputs = [path for path in (scenario, needs, plan) if path]
    for option, path in (("--output", output), ("--scenario-output", scenario_output)):
        if path:
            check_writable(path, *inputs, option=option)
    if output and scenario_output and output.resolve() == scenario_output.resolve():
        raise refusal("--scenario-output", f"{output} is the --output too")
    network = read_network(scenario, None, False, static_channels, algorithm, literal)
    needed = _needed(network, needs, plan, 1 if each is None else each)

    from jrcasd.insight.tdma import answer

    if network.policy.algorithm is Algorithm.OPTIMIZE:
        load_kernels()
    found = answer(network, needed, Options(time_limit, seed, should_stop=_interrupted().is_set))
    if output:
        write_plan(output, found.plan)
    if scenario_output:
        _write_scenario(scenario, scenario_output, found, static_channels)
    if as_json:
        sys.stdout.buffer.write(message_text(found).encode())  # JSON is UTF-8 in any locale
        return
    say(f"Needed          {needed.sum()} cells on {(needed > 0).sum()} links")
    reserved = network.frame.reserved_slots
    say(f"Shortest found  {found.slots} slots" + f", after {reserved} reserved" * (reserved > 0))
    say(f"Lower bound     {found.lower_bound_slots} slots")
    say(f"Proven ratio    {found.proven_ratio:.4g}")
    say(f"Verified and written to {output}." if output else "Verified.")


def _interrupted() -> Event:
    """Set by the first Ctrl-C. The second ends the program."""
    event = Event()

    def handle(*_: object) -> None:
        event.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, handle)
    return event


def _needed(network: Network, needs: Path | None, plan: Path | None, each: int) -> Ints:
    from jrcasd.insight.tdma import needed_cells
    from jrcasd.planning.problem import Problem

    if needs:
        return needed_cells(network, read_message(needs, Needs).needs)
    if plan:
        granted = plan_of(network, read_plan(plan)).schedule.link
        return np.bincount(granted, minlength=len(network.links))
    return each * np.bincount(Problem(network).radio_links, minlength=len(network.links))


def _write_scenario(
    source: Path, path: Path, found: FindShortestFrameResponse, static_channels: bool
) -> None:
    scenario = read_scenario(source)
    scenario.frame.CopyFrom(found.plan.frame)
    scenario.policy.static_channels |= static_channels
    del scenario.demands[:]
    write_scenario(path, scenario)
