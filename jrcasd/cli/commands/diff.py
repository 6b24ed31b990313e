"""`jrcasd diff`: what changes from one plan to another."""

import math
from collections import Counter
from typing import Annotated, Any

import typer

from jrcas.v1.plan_pb2 import Plan, Route
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import AsJson, print_table, say
from jrcasd.cli.support.plan_files import version_named
from jrcasd.cli.support.render import as_dict, counted, figure, print_json, summary_words
from jrcasd.model.errors import refusal

_CURRENT, _PROPOSAL = "current", "proposal"
_HELP = f"A plan file, a version that the controller keeps, `{_CURRENT}` or `{_PROPOSAL}`."


def command(
    connection: Connection,
    old: Annotated[
        str | None,
        typer.Argument(metavar="[OLD]", help=f"{_HELP} Default: the plan before the current one."),
    ] = None,
    new: Annotated[str, typer.Argument(metavar="[NEW]", help=_HELP)] = _CURRENT,
    as_json: AsJson = False,
) -> None:
    """Compare two plans: their figures, the demands that change, and the cells that move."""

    def plan_named(name: str) -> Plan:
        if name == _PROPOSAL:
            with connect(connection) as operator:
                if not (proposal := operator.status(counts_only=True).proposal.id):
                    raise refusal("", "no proposal waits for approval")
                return operator.plan(proposal=proposal)
        if name == _CURRENT or name.isdecimal():
            version = 0 if name == _CURRENT else version_named(name)
            with connect(connection) as operator:
                return operator.plan(version=version)
        from jrcasd.formats.codec.plan import read_plan

        return read_plan(name)

    after = plan_named(new)
    if old is None and after.version < 2:
        raise refusal("OLD", "there is no earlier plan to compare with")
    before = plan_named(str(after.version - 1) if old is None else old)
    changes = compare(before, after)
    if as_json:
        print_json(changes)
    else:
        _print(before, after, changes)


def compare(before: Plan, after: Plan) -> dict[str, Any]:
    old_cells, new_cells = _cells(before), _cells(after)
    added = Counter(cell[:3] for cell in new_cells - old_cells)
    removed = Counter(cell[:3] for cell in old_cells - new_cells)
    links = [
        dict(zip(("source", "target", "flavor"), link, strict=True))
        | {"cellsAdded": added[link], "cellsRemoved": removed[link]}
        for link in sorted(added | removed)
    ]
    old, new = ({route.demand: route for route in plan.routes} for plan in (before, after))
    demands = (_demand_change(name, old.get(name), new.get(name)) for name in old | new)
    return {
        "old": _heading(before),
        "new": _heading(after),
        "cellsAdded": added.total(),
        "cellsRemoved": removed.total(),
        "cellsKept": len(old_cells & new_cells),
        "links": links,
        "demands": [change for change in demands if change],
    } | ({"retuned": _retuned(before, after)} if _is_contended(after) else {})


def _is_contended(plan: Plan) -> bool:
    return any(grant.airtime for grant in plan.grants)


def _retuned(before: Plan, after: Plan) -> list[dict[str, Any]]:
    old = {(each.node, each.radio): each.channel for each in before.tunings}
    return [
        {"node": x.node, "radio": x.radio, "oldChannel": was, "newChannel": x.channel}
        for x in after.tunings
        if (was := old.get((x.node, x.radio))) != x.channel
    ]


def _heading(plan: Plan) -> dict[str, Any]:
    summary, frame = as_dict(plan.summary), as_dict(plan.frame)
    return {"version": str(plan.version), "frame": frame, "summary": summary}


def _cells(plan: Plan) -> set[tuple[str, str, str, int, int]]:
    return {
        (grant.source, grant.target, grant.flavor, grant.channel, slot)
        for grant in plan.grants
        for slot in grant.slots
    }


def _demand_change(name: str, old: Route | None, new: Route | None) -> dict[str, Any] | None:
    if old is None or new is None:
        change = "added" if old is None else "removed"
    elif _paths(old) != _paths(new):
        change = "rerouted" if old.paths and new.paths else "unserved" if old.paths else "served"
    elif not math.isclose(old.rate_mbps, new.rate_mbps, rel_tol=1e-6):
        change = "rate"
    elif old.backups != new.backups:
        change = "backups"
    else:
        return None
    old_mbps, new_mbps = (route.rate_mbps if route else 0.0 for route in (old, new))
    return {"demand": name, "change": change, "oldMbps": old_mbps, "newMbps": new_mbps}


def _paths(route: Route) -> set[tuple[str, ...]]:
    return {tuple(path.nodes) for path in route.paths}


def _print(before: Plan, after: Plan, changes: dict[str, Any]) -> None:
    for label, plan in ("Old", before), ("New", after):
        version = f"plan {plan.version}: " if plan.version else ""
        frame = f"; {plan.frame.slots} slots of {plan.frame.slot_microseconds} us"
        frame *= before.frame != after.frame
        say(f"{label}  {version}{summary_words(plan.summary)}{frame}")
    moved = f"{changes['cellsAdded']} added, {changes['cellsRemoved']} removed"
    if "retuned" not in changes:
        say(f"{counted(changes['cellsKept'], 'cell')} kept, {moved}")
    elif radios := [
        ["-" if x is None else x for x in each.values()] for each in changes["retuned"]
    ]:
        print_table(("node", "radio", "old channel", "new channel"), radios)
    else:
        say("No radio is retuned.")
    if demands := changes["demands"]:
        say()
        print_table(
            ("demand", "change", "old Mb/s", "new Mb/s"),
            (
                (d["demand"], d["change"], figure(d["oldMbps"]), figure(d["newMbps"]))
                for d in demands
            ),
        )
    if links := changes["links"]:
        say()
        rows = ((_link_name(link), link["cellsAdded"], link["cellsRemoved"]) for link in links)
        print_table(("link", "cells added", "removed"), rows)


def _link_name(link: dict[str, Any]) -> str:
    return f"{link['source']}->{link['target']}" + f" ({link['flavor']})" * bool(link["flavor"])
