"""`jrcasd routes`: how each demand is carried."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import AsJson, print_table, say
from jrcasd.cli.support.plan_files import PlanOption, ScenarioOption, read_both
from jrcasd.cli.support.render import as_dict, figure, print_json
from jrcasd.model.errors import refusal

if TYPE_CHECKING:
    from jrcas.v1.plan_pb2 import Route


def command(
    connection: Connection,
    demands: Annotated[
        list[str] | None, typer.Argument(metavar="[DEMAND]...", help="Default: all.")
    ] = None,
    via: Annotated[
        str | None, typer.Option(metavar="NODE", help="Only routes that touch this node.")
    ] = None,
    unserved: Annotated[
        bool, typer.Option("--unserved", help="Only demands that get nothing.")
    ] = False,
    as_json: AsJson = False,
    scenario: ScenarioOption = None,
    plan: PlanOption = None,
) -> None:
    """Show each demand's rate, worst delay and paths, or why it gets nothing."""
    if scenario or plan:
        mesh, planned = read_both(scenario, plan)
    else:
        with connect(connection) as operator:
            mesh = operator.scenario()
            planned = operator.plan()
    asked = {demand.id: demand.rate_mbps for demand in mesh.demands}
    _check_known("DEMAND", "demand", demands or [], {route.demand for route in planned.routes})
    _check_known("--via", "node", [via] if via else [], {node.id for node in mesh.nodes})
    routes = [
        route
        for route in planned.routes
        if (not demands or route.demand in demands)
        and (not via or any(via in path.nodes for path in route.paths))
        and (not unserved or route.unserved_reason)
    ]
    if as_json:
        listed = [{**as_dict(route), "askedMbps": asked.get(route.demand)} for route in routes]
        print_json({"routes": listed})
    elif routes:
        rows = (row for route in routes for row in _rows(route, asked.get(route.demand)))
        print_table(("demand", "asked Mb/s", "granted", "delay ms", "paths"), rows)
    else:
        say("No demand is unserved." if unserved else "No routes.")


def _check_known(field: str, kind: str, names: list[str], known: set[str]) -> None:
    from jrcasd.formats.text.wording import shown, suggestion

    for name in names:
        if name not in known:
            raise refusal(field, f"unknown {kind} {shown(name)}{suggestion(name, known)}")


def _rows(route: "Route", asked_mbps: float | None) -> Iterator[tuple[str, ...]]:
    paths = [
        " > ".join(path.nodes) + f" ({figure(path.rate_mbps)})" * (len(route.paths) > 1)
        for path in sorted(route.paths, key=lambda path: -path.rate_mbps)
    ] or [route.unserved_reason]
    asked = "-" if asked_mbps is None else figure(asked_mbps)
    delay = figure(route.worst_delay_ms) if route.paths else "-"
    yield route.demand, asked, figure(route.rate_mbps), delay, paths[0]
    yield from (("", "", "", "", path) for path in paths[1:])
