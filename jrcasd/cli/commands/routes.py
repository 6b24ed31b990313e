"""`jrcasd routes`: how each demand is carried."""

from collections.abc import Iterator
from typing import Annotated

import typer

from jrcas.v1.plan_pb2 import Route
from jrcas.v1.scenario_pb2 import ACCESS_CONTENTION
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import AsJson, print_table, say
from jrcasd.cli.support.plan_files import PlanOption, ScenarioOption, read_both
from jrcasd.cli.support.render import as_dict, figure, print_json
from jrcasd.formats.text.wording import check_known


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
    carried: dict[str, float] = {}  # only where it is not as granted
    if scenario or plan:
        mesh, planned = read_both(scenario, plan)
    else:
        with connect(connection) as operator:
            mesh = operator.scenario()
            planned = operator.plan()
            carried = dict(operator.status().rollout.demands_carried_mbps)
    asked = {demand.id: demand.rate_mbps for demand in mesh.demands}
    known = {route.demand for route in planned.routes}
    for demand in demands or ():
        check_known("DEMAND", "demand", demand, known)
    if via:
        check_known("--via", "node", via, [node.id for node in mesh.nodes])
    routes = [
        route
        for route in planned.routes
        if (not demands or route.demand in demands)
        and (not via or any(via in path.nodes for path in route.paths))
        and (not unserved or route.unserved_reason)
    ]
    if as_json:
        listed = [{**as_dict(route), "askedMbps": asked.get(route.demand)} for route in routes]
        for route, each in zip(routes, listed, strict=True):
            if not (scenario or plan):
                each["carriedMbps"] = carried.get(route.demand, route.rate_mbps)
        print_json({"routes": listed})
    elif routes:
        rows = (row for route in routes for row in _rows(route, asked.get(route.demand), carried))
        table = [("demand", "asked Mb/s", "granted", "delay ms", "paths"), *rows]
        if mesh.policy.access == ACCESS_CONTENTION:  # which plans no delay
            table = [(*row[:3], *row[4:]) for row in table]
        print_table(table[0], table[1:])
    else:
        say("No demand is unserved." if unserved else "No routes.")


def _detours(route: Route) -> Iterator[list[str]]:
    """From each node of the paths that has a backup, to where that joins them again."""
    on_paths = dict.fromkeys(node for path in route.paths for node in path.nodes)
    backup = {each.node: each.next_hop for each in route.backups}
    for node in filter(backup.__contains__, on_paths):
        nodes = [node, backup[node]]
        while nodes[-1] not in on_paths and backup.get(nodes[-1], node) not in nodes:
            nodes.append(backup[nodes[-1]])
        yield nodes


def _rows(
    route: Route, asked_mbps: float | None, carried: dict[str, float]
) -> Iterator[tuple[str, ...]]:
    paths = [
        " > ".join(path.nodes) + f" ({figure(path.rate_mbps)})" * (len(route.paths) > 1)
        for path in sorted(route.paths, key=lambda path: -path.rate_mbps)
    ] or [route.unserved_reason]
    paths += [f"guarantee missed: {route.guarantee_missed}"] * bool(route.guarantee_missed)
    paths += [f"limited: {route.limited_reason}"] * bool(route.limited_reason)
    paths += [f"backup: {' > '.join(nodes)}" for nodes in _detours(route)]
    asked = "-" if asked_mbps is None else figure(asked_mbps)
    delay = figure(route.worst_delay_ms) if route.paths else "-"
    granted = figure(route.rate_mbps)
    if route.demand in carried:
        granted += f" ({figure(carried[route.demand])} in force)"
    yield route.demand, asked, granted, delay, paths[0]
    yield from (("", "", "", "", path) for path in paths[1:])
