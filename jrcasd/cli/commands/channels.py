"""`jrcasd channels`: better channels for stock Wi-Fi under its own routing protocol."""

from typing import Annotated

import typer

from jrcas.v1.scenario_pb2 import ACCESS_CONTENTION
from jrcasd.cli.support.options import Rounds, ScenarioFile, Seed, TimeLimit, note, say
from jrcasd.cli.support.out_folder import OutFolder, check_folder, write_files
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.planning.contention.unmanaged.metrics import MeshProtocol
from jrcasd.planning.options import Options


def command(
    scenario: ScenarioFile,
    output: OutFolder,
    routing: Annotated[
        MeshProtocol, typer.Option(help="The protocol that picks the routes.")
    ] = MeshProtocol.BATMAN_IV,
    max_changes: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="Retune at most so many radios. 0 only scores."),
    ] = None,
    time_limit: TimeLimit = Options.time_limit_seconds,
    seed: Seed = 0,
    rounds: Rounds = None,
) -> None:
    """Score the channels of a mesh on stock Wi-Fi, and write the changes that improve on them."""
    check_folder(output)
    message = read_scenario(scenario)
    message.policy.access = ACCESS_CONTENTION
    network = network_of(message)

    from jrcasd.cli.support.channel_report import ChannelReport
    from jrcasd.cli.support.channels_today import today_of
    from jrcasd.planning.contention.fit import check_contention
    from jrcasd.planning.contention.unmanaged.advice import advise
    from jrcasd.verify import require_valid

    check_contention(network)
    today, options = today_of(message, network), Options(time_limit, seed, rounds=rounds)
    note(f"Planning channels for {len(today.tunings)} radios on {len(network.nodes)} nodes.")
    advice = advise(network, routing, today.tunings, today.allowed, max_changes, options)
    require_valid(network, advice.before)
    require_valid(network, advice.after)
    report = ChannelReport(network, routing, today, advice)
    export = report.export()
    for line in report.lines():
        say(line)
    write_files(output, export, scenario)
