"""`jrcasd preview`: what a change or a failure would do, with nothing published."""

import csv
import shlex
from pathlib import Path
from typing import Annotated

import typer

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.plan_pb2 import Summary
from jrcas.v1.scenario_pb2 import Demand, LinkRef
from jrcasd.cli.support.assignments import assign
from jrcasd.cli.support.connect import Connection
from jrcasd.cli.support.options import AsJson, check_writable, print_table, say
from jrcasd.cli.support.plan_files import PlanOption, ScenarioOption
from jrcasd.cli.support.queries import AnswerTime, Subject
from jrcasd.cli.support.render import as_dict, print_json
from jrcasd.formats.text.wording import shown
from jrcasd.insight import words
from jrcasd.model.errors import refusal

DEMANDS_SHOWN = 15


def command(
    connection: Connection,
    changed: Annotated[
        Path | None, typer.Argument(metavar="[CHANGED]", help="The whole changed scenario.")
    ] = None,
    without_node: Annotated[
        list[str] | None, typer.Option(metavar="NODE", help="A node that fails. Repeatable.")
    ] = None,
    without_link: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="Two nodes between which every link fails, as CSV. Repeatable."
        ),
    ] = None,
    with_demand: Annotated[
        list[str] | None,
        typer.Option(
            metavar="'ID FIELD=VALUE...'",
            help="One more demand, as for `jrcasd set demand`: would it fit? Repeatable.",
        ),
    ] = None,
    worst_failures: Annotated[
        bool,
        typer.Option("--worst-failures", help="Rank the single failures that would hurt most."),
    ] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PLAN", help="Save the new plan.")
    ] = None,
    time_limit: AnswerTime = None,
    as_json: AsJson = False,
    scenario: ScenarioOption = None,
    plan: PlanOption = None,
) -> None:
    """Plan a change or a failure and compare it with the plan in force. Nothing is published."""
    if plan and not scenario:
        raise refusal("--plan", "needs --scenario, the scenario that it is a plan for")
    has_change = changed or without_node or without_link or with_demand
    if worst_failures and (has_change or output):
        raise refusal("--worst-failures", "takes no change and no --output")
    if not (worst_failures or has_change):
        flags = "--with-demand, --without-node, --without-link or --worst-failures"
        raise refusal("", f"give a changed scenario, {flags}")
    subject = Subject(scenario, plan, connection)
    if worst_failures:
        ranking = subject.ask(pb.RankFailuresRequest(time_limit_seconds=time_limit or 0))
        print_json(as_dict(ranking)) if as_json else _print_failures(ranking)
        return

    from jrcasd.formats.codec.plan import write_plan
    from jrcasd.formats.codec.scenario import read_scenario

    if output:
        check_writable(output, *filter(None, [changed, scenario, plan]))
    response = subject.ask(
        pb.PreviewRequest(
            scenario=read_scenario(changed) if changed else None,
            without_nodes=without_node,
            without_links=map(_link, without_link or ()),
            with_demands=map(_demand, with_demand or ()),
            time_limit_seconds=time_limit or 0,
            include_plan=output is not None,
        )
    )
    if output:
        write_plan(output, response.plan)
        response.ClearField("plan")
    print_json(as_dict(response)) if as_json else _print_preview(response)


def _link(text: str) -> LinkRef:
    ends = next(csv.reader(text.splitlines()), [])
    if len(ends) != 2:
        raise refusal("--without-link", f"{shown(text)} is not two node ids with a comma between")
    return LinkRef(source=ends[0], target=ends[1])


def _demand(text: str) -> Demand:
    try:
        name, *fields = shlex.split(text)
    except ValueError:
        raise refusal(
            "--with-demand", f"{shown(text)} is not an id and FIELD=VALUE words"
        ) from None
    assign(demand := Demand(id=name), fields)
    return demand


def _figures(summary: Summary) -> tuple[str, str]:
    return words.rate(summary.throughput_mbps), f"{100 * summary.min_share:.3g}%"


def _print_preview(response: pb.PreviewResponse) -> None:
    def moved(cells: int) -> str:
        return f"{cells} of {response.cells}"

    if response.guarantees_fit:
        say("It fits: no guarantee is lost, and each new one is kept.")
    elif response.missed_guarantees:
        say("It does not fit. The best plan found misses these guarantees:")
        for each in response.missed_guarantees:
            say(f"  {each.demand}: {each.reason}")
    print_table(
        [
            "PLAN",
            "THROUGHPUT",
            "SMALLEST SHARE",
            "RADIOS RETUNED" if response.cells_are_tunings else "CELLS MOVED",
        ],
        [
            ("in force", *_figures(response.in_force), ""),
            ("no change, searched as long", *_figures(response.baseline), ""),
            (
                "changed, at once",
                *_figures(response.repaired),
                moved(response.cells_moved_by_repair),
            ),
            ("changed, settled", *_figures(response.settled), moved(response.cells_moved)),
        ],
    )
    say()
    if not response.demands:
        say("No demand's rate changes.")
        return
    print_table(
        ["DEMAND", "NOW", "SETTLED", ""],
        [
            (
                change.demand,
                words.rate(change.before_mbps) if change.HasField("before_mbps") else "new",
                words.rate(change.after_mbps) if change.HasField("after_mbps") else "removed",
                change.unserved_reason,
            )
            for change in response.demands[:DEMANDS_SHOWN]
        ],
    )
    if (more := len(response.demands) - DEMANDS_SHOWN) > 0:
        say(f"{more} more change, and fare better than these. --json lists all.")


def _print_failures(response: pb.RankFailuresResponse) -> None:
    if not response.failures:
        say("The plan carries no traffic, so no failure takes any.")
        return
    print_table(
        ["FAILURE", "LOSS", "CARRIES", "THROUGHPUT", "SMALLEST SHARE", "CUTS OFF"],
        [
            ("none", "", "", *_figures(response.in_force), ""),
            *(
                (
                    f"node {each.node}"
                    if each.node
                    else f"link {each.link.source},{each.link.target}",
                    f"{each.loss:.1%}",
                    words.rate(each.carried_mbps),
                    *_figures(each.repaired),
                    words.listed(each.demands_cut_off) if each.demands_cut_off else "",
                )
                for each in response.failures
            ),
        ],
    )
    say(
        "After the first repair. LOSS is that of other nodes' demands; SHARE, of those with a path."
    )
    say(f"Planned {response.planned} of the {response.candidates} nodes and links in use.")
