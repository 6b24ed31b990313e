"""`jrcasd report`: the daemon's page for a plan file, as one file."""

from pathlib import Path
from typing import Annotated

import typer

from jrcasd.cli.support.options import PlanFile, ScenarioFile, check_writable, positive, say
from jrcasd.cli.support.queries import read_situation
from jrcasd.formats.text.files import write_atomically


def command(
    scenario: ScenarioFile,
    plan: PlanFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")
    ],
    time_limit: Annotated[
        float,
        typer.Option(metavar="SECONDS", callback=positive, help="For finding the bottlenecks."),
    ] = 10.0,
) -> None:
    """Save a plan as a page: its map, routes, slots and bottlenecks, in one file."""
    check_writable(output, scenario, plan)

    from jrcasd.insight.page.jobs import report

    write_atomically(output, report(read_situation(scenario, plan, time_limit), time_limit))
    say(f"Written to {output}. It opens in any browser, and loads nothing from elsewhere.")
