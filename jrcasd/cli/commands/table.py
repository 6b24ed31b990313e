"""`jrcasd table`: one node's slots and forwarding."""

from typing import Any

from jrcas.v1.mesh_service_pb2 import DIRECTION_TRANSMIT, Forwarding, NodeTable, RadioSlots
from jrcas.v1.operator_service_pb2 import GetTableResponse
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.cli.support.changes import NodeId
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import AsJson, print_table, say
from jrcasd.cli.support.plan_files import PlanOption, ScenarioOption, read_both
from jrcasd.cli.support.render import as_dict, figure, print_json, ranges
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.formats.text.wording import check_known


def command(
    connection: Connection,
    node: NodeId,
    as_json: AsJson = False,
    scenario: ScenarioOption = None,
    plan: PlanOption = None,
) -> None:
    """Show a node's table: as planned, and as sent and in force where those differ."""
    if scenario or plan:
        mesh, planned = read_both(scenario, plan)
        tables = _planned(node, mesh, planned)
    else:
        with connect(connection) as operator:
            tables = operator.table(node)
            mesh = Scenario() if as_json else operator.scenario()
    if as_json:
        print_json(as_dict(tables))
        return
    names = [spec.name for each in mesh.nodes if each.id == node for spec in each.radio_specs]
    for count, (stages, table) in enumerate(_distinct(tables)):
        if count:
            say()
        say(f"{node}: {', '.join(stages)}")
        _print(table, names)


def _planned(node: str, scenario: Scenario, plan: Plan) -> GetTableResponse:
    tables = node_tables(scenario, plan)
    check_known("NODE", "node", node, tables)
    return GetTableResponse(planned=tables[node])


def _distinct(tables: GetTableResponse) -> list[tuple[list[str], NodeTable]]:
    """Each different table once, with the stages that it is at."""
    stages = [("planned", tables.planned)]
    if tables.HasField("sent"):
        stages.append((f"sent as version {tables.sent.version}", tables.sent))
    if tables.HasField("in_force"):
        stages.append((f"in force as version {tables.in_force.version}", tables.in_force))
    distinct: dict[object, tuple[list[str], NodeTable]] = {}
    for stage, table in stages:
        content = str(table.frame), str(table.tunings), *_rows(table)
        distinct.setdefault(content, ([], table))[0].append(stage)
    return list(distinct.values())


def _rows(table: NodeTable) -> tuple[tuple[tuple[object, ...], ...], ...]:
    slots = sorted(table.slots, key=lambda entry: (entry.radio, min(entry.slots, default=0)))
    return (
        tuple(map(_slots_row, slots)),
        tuple(sorted(map(_forwarding_row, table.forwarding))),
        tuple(sorted(map(_backup_row, table.backups))),
    )


def _print(table: NodeTable, names: list[str]) -> None:
    def radio(number: Any) -> str:
        return f"{number} ({names[number]})" if any(names[number : number + 1]) else str(number)

    slots, forwarding, backups = _rows(table)
    if not (slots or forwarding or backups or table.tunings):
        say("No slots, and nothing to forward.")
    if slots:
        frame = table.frame
        guard = f", {frame.guard_microseconds} us of it guard" * bool(frame.guard_microseconds)
        say(f"Frame of {frame.slots} slots, {frame.slot_microseconds} us each{guard}")
        rows = [(radio(number), *rest) for number, *rest in slots]
        print_table(("radio", "channel", "does", "peer", "peer's radio", "slots"), rows)
    for tuning in table.tunings:
        say(f"Radio {radio(tuning.radio)} stays on channel {tuning.channel}.")
    if forwarding:
        say()
        print_table(("demand", "from", "to", "next hops (Mb/s)"), forwarding)
    if backups:
        say()
        print_table(("demand", "from", "to", "backup next hop"), backups)


def _slots_row(entry: RadioSlots) -> tuple[object, ...]:
    does = "send" if entry.direction == DIRECTION_TRANSMIT else "receive"
    peer = f"{entry.peer} ({entry.flavor})" if entry.flavor else entry.peer
    return entry.radio, entry.channel, does, peer, entry.peer_radio, ranges(entry.slots)


def _backup_row(entry: Forwarding) -> tuple[str, ...]:
    hops = ", ".join(hop.node for hop in entry.next_hops)
    return entry.demand, entry.source, entry.target, hops or "ends here"


def _forwarding_row(entry: Forwarding) -> tuple[str, ...]:
    hops = ", ".join(f"{hop.node} {figure(hop.rate_mbps)}" for hop in entry.next_hops)
    if hops and entry.guaranteed_mbps:
        hops += f"; {figure(entry.guaranteed_mbps)} guaranteed, priority {entry.priority}"
    return entry.demand, entry.source, entry.target, hops or "ends here"
