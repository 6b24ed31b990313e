"""`jrcasd explain`: what limits a mesh, and the upgrades that would help most."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from jrcas.v1.analysis_service_pb2 import ExplainRequest, ExplainResponse
from jrcasd.cli.support.connect import Connection
from jrcasd.cli.support.options import AsJson, print_table, say
from jrcasd.cli.support.queries import AnswerTime, Subject
from jrcasd.cli.support.render import as_dict, print_json
from jrcasd.formats.codec.enums import OBJECTIVES
from jrcasd.insight import words


def command(
    connection: Connection,
    scenario: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="A scenario file, in place of a controller."),
    ] = None,
    plan: Annotated[
        Path | None, typer.Argument(metavar="[PLAN]", help="Its plan. By default one is made.")
    ] = None,
    demand: Annotated[
        str, typer.Option(metavar="ID", help="One demand, in place of the objective.")
    ] = "",
    time_limit: AnswerTime = None,
    as_json: AsJson = False,
) -> None:
    """Say what limits the mesh or one demand, and which upgrades would help most."""
    request = ExplainRequest(demand=demand, time_limit_seconds=time_limit or 0)
    response = Subject(scenario, plan, connection).ask(request)
    if as_json:
        print_json(as_dict(response))
    else:
        _print(response)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _print(response: ExplainResponse) -> None:
    objective = OBJECTIVES[response.objective]

    def shown(value: float) -> str:
        return words.rate(value) if response.demand else words.amount(objective, value)

    say(response.verdict)
    if response.missed_guarantees:
        say()
        missed = [(each.demand, each.reason) for each in response.missed_guarantees]
        print_table(["MISSED GUARANTEE", "WHY"], missed)
    if response.bottlenecks:
        say()
        rows = [(f"{found.weight:.1%}", found.description) for found in response.bottlenecks]
        print_table(["WEIGHT", "BOTTLENECK"], rows)
    if response.unprotected:
        say()
        print_table(
            ["UNPROTECTED", "SILENCES", "WHY"],
            [
                (" - ".join(each.nodes), _some(each.demands), each.description)
                for each in response.unprotected
            ],
        )
    if response.upgrades:
        say()
        print_table(
            ["GAIN", "PLANNED", "UPGRADE"],
            [
                (f"{up.gain:+.1%}" if up.HasField("gain") else "-", shown(up.value), up.description)
                for up in response.upgrades
            ],
        )
        say(f"Gains count from {shown(response.baseline_value)}: no upgrade, the same search.")
    if response.unconfirmed_upgrades:
        say()
        say("Planned, with no clear gain:")
        for upgrade in response.unconfirmed_upgrades:
            say(f"  {upgrade.description}")
    if response.untried_upgrades:
        say(f"There was no time to plan {response.untried_upgrades} more: raise --time-limit.")
