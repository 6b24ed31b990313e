"""`jrcasd emulate`: a real agent for each node of a scenario, on an emulated medium."""

from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.connect import Ca, Cert, Key, tls_of
from jrcasd.cli.support.options import AsJson, ScenarioFile
from jrcasd.formats.codec.scenario import read_scenario
from jrcasd.model.errors import refusal


def command(
    scenario: ScenarioFile,
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            show_default="a daemon of its own",
            help="The controller; replicas with commas between.",
            rich_help_panel="Connection",
        ),
    ] = None,
    cut: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="NODE NODE", help="Then cut this link, and measure again."),
    ] = None,
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep the mesh running afterwards, until Ctrl-C.")
    ] = False,
    netns: Annotated[
        bool,
        typer.Option("--netns", help="Real packets, in a network namespace for each node (root)."),
    ] = False,
    seconds: Annotated[
        int | None,
        typer.Option(
            min=0, max=3600, show_default="10", help="With --netns: of iperf3. 0: only ping."
        ),
    ] = None,
    timeout: Annotated[
        int, typer.Option(metavar="SECONDS", min=1, help="How long the tables may take to settle.")
    ] = 300,
    as_json: AsJson = False,
    ca: Ca = None,
    cert: Cert = None,
    key: Key = None,
    node_certs: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="With TLS: where `jrcasd certs node` put the nodes' certificates.",
            rich_help_panel="Connection",
        ),
    ] = None,
) -> None:
    """Run an agent for each node, play the tables that they hold, and compare with the plan.

    Exits 1 on a collision, a forwarding loop, traffic that does not arrive, or a planned
    guarantee that does not hold.
    """
    tls = tls_of(ca, cert, key)
    if bool(tls) != bool(node_certs) or (tls and not controller):
        raise refusal("", "TLS takes --controller, the three --tls options and --node-certs")
    if seconds is not None and not netns:
        raise refusal("--seconds", "is only for --netns")

    from jrcasd.cli.support.emulation_run import EmulationRun

    packet_seconds = (10 if seconds is None else seconds) if netns else None
    run = EmulationRun(read_scenario(scenario), cut, stay, packet_seconds, timeout, as_json)
    if not run.to_its_end(controller, tls, node_certs):
        raise typer.Exit(1)
