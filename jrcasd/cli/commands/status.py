"""`jrcasd status`: how a controller and its mesh are doing."""

from typing import Annotated

import typer

from jrcas.v1.status_pb2 import (
    NODE_STATE_IN_SYNC,
    NODE_STATE_NEVER_CONNECTED,
    NodeState,
    NodeStatus,
    PlannerState,
    Status,
)
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import AsJson, print_table, say
from jrcasd.cli.support.render import as_dict, counted, enum_word, figure, print_json, summary_words

_MOST_TROUBLED = 20
_WAYS_ON = "`jrcasd apply` the scenario, or `jrcasd resume` to take the plan as it is."
_STATES = ("in_sync", "updating", "rejecting", "disconnected", "down", "never_connected")


def command(
    connection: Connection,
    nodes: Annotated[
        bool, typer.Option("--nodes", help="List every node, not only those that need a look.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show the plan in force, how far it has got, and the nodes that need a look."""
    with connect(connection) as operator:
        status = operator.status()
    if as_json:
        print_json(as_dict(status))
        return
    for label, words in _overview(status):
        say(f"{label:<11} {words}")
    listed = [node for node in status.nodes if nodes or _needs_a_look(node)]
    shown = listed if nodes else listed[:_MOST_TROUBLED]
    if shown:
        say()
        print_table(("node", "state", "sent", "in force", "notes"), map(_row, shown))
    if len(shown) < len(listed):
        say(f"and {len(listed) - len(shown)} more: see --nodes")


def _overview(status: Status) -> list[tuple[str, str]]:
    counts = status.counts
    sizes = [(counts.nodes, "node"), (counts.links, "link"), (counts.demands, "demand")]
    mesh = ", ".join(counted(*size) for size in sizes) + f" (revision {status.revision})"
    planner = enum_word(PlannerState.Name(status.planner), "PLANNER_STATE_")
    agents = [f"{n} {enum_word(state, '')}" for state in _STATES if (n := getattr(counts, state))]
    lines = [
        ("Mesh", f"{status.name}: {mesh}" if status.name else mesh),
        ("Controller", f"{status.leader}, epoch {status.epoch}"),
        ("Plan", _plan_words(status)),
        ("Planner", f"{planner}; replanning is paused" if status.paused else planner),
        *_steering_lines(status),
        ("Rollout", _rollout_words(status)),
        *[("In force", _carried_words(status))] * status.rollout.HasField("carried_mbps"),
        ("Agents", ", ".join(agents) or "none"),
    ]
    warnings = [
        (counts.unserved_demands, f"{counted(counts.unserved_demands, 'demand')} unserved"),
        (counts.missed_guarantees, f"{counted(counts.missed_guarantees, 'guarantee')} missed"),
        (counts.waiting_links, f"{counted(counts.waiting_links, 'reported link')} left out"),
        (counts.duplicate_ids, f"{counted(counts.duplicate_ids, 'id')} used by several routers"),
        (counts.pinned, f"{counted(counts.pinned, 'node')} pinned to an old table"),
        (counts.reports_set_aside, f"{counted(counts.reports_set_aside, 'report')} set aside"),
        (status.planner_error, f"planning failed: {status.planner_error}"),
        (status.store_error, f"cannot save the state: {status.store_error}"),
        (status.rollout.timeouts_suspended, "most agents are gone, so none is declared down"),
    ]
    lines += [("Warning", words) for applies, words in warnings if applies]
    return lines + [("Missed", f"{m.demand}: {m.reason}") for m in status.missed_guarantees]


def _plan_words(status: Status) -> str:
    if not status.plan_version:
        return "none yet"
    behind = f" (for revision {status.plan_revision})" * (status.plan_revision < status.revision)
    return f"version {status.plan_version}{behind}: {summary_words(status.summary)}"


def _steering_lines(status: Status) -> list[tuple[str, str]]:
    if status.hold_cause:
        return [("Held", f"{status.hold_cause}; only repairs touch it until `jrcasd release`")]
    if not status.HasField("proposal"):
        return [("Approval", "required; no better plan waits")] * status.approval_required
    proposal = status.proposal
    old, new, name = proposal.in_force, proposal.summary, proposal.id
    behind = f" (for revision {proposal.revision})" * (proposal.revision < status.revision)
    gains = [
        f"{_from_to(old.throughput_mbps, new.throughput_mbps)} Mb/s",
        f"smallest share {_from_to(old.min_share, new.min_share)}",
    ]
    if new.value not in (new.throughput_mbps, new.min_share):
        gains.append(f"value {_from_to(old.value, new.value)}")
    cost = (
        f"{counted(proposal.cells_added, 'cell')} added, {proposal.cells_removed} removed; "
        f"{counted(proposal.tables_changed, 'table')} changed; "
        f"{counted(proposal.demands_losing, 'demand')} with less"
    )
    if proposal.guarantees_won:
        gains.append(f"keeps the guarantees of {', '.join(proposal.guarantees_won)}")
    if proposal.guarantees_lost:
        cost += f"; gives up the guarantees of {', '.join(proposal.guarantees_lost)}"
    return [
        ("Proposal", f"{name}{behind}: `jrcasd approve {name}` or `jrcasd reject {name}`"),
        ("  gain", ", ".join(gains)),
        ("  cost", cost),
        *(("", f"{x.demand}: {_from_to(x.from_mbps, x.to_mbps)} Mb/s") for x in proposal.losses),
    ]


def _from_to(old: float, new: float) -> str:
    return f"{figure(old)} -> {figure(new)}"


def _rollout_words(status: Status) -> str:
    rollout = status.rollout
    if rollout.settled:
        return "settled"
    if rollout.waiting_for:
        return f"no table changes: waiting for {rollout.waiting_for}. {_WAYS_ON}"
    held = (
        f"{counted(rollout.cells_waiting, 'cell')} and {counted(rollout.routes_waiting, 'route')}"
    )
    return f"under way for {rollout.unsettled_seconds:.1f} s, {held} held back"


def _carried_words(status: Status) -> str:
    carried, planned = status.rollout.carried_mbps, status.summary.throughput_mbps
    part = "Mb/s, more than" if float(figure(carried)) > float(figure(planned)) else "of"
    words = f"the tables carry {figure(carried)} {part} the {figure(planned)} Mb/s planned"
    unlike = len(status.rollout.demands_carried_mbps)
    if not unlike or status.rollout.waiting_for:  # kept tables may have demands that no plan has
        return words
    return f"{words}; `jrcasd routes` shows {counted(unlike, 'demand')} unlike the plan"


def _needs_a_look(node: NodeStatus) -> bool:
    calm = node.state in (NODE_STATE_IN_SYNC, NODE_STATE_NEVER_CONNECTED)
    return not calm or node.drained or bool(node.waiting or node.faults)


def _row(node: NodeStatus) -> tuple[object, ...]:
    notes = ["drained"] * node.drained + [*node.faults, *node.waiting]
    if node.rejection:
        notes.insert(0, f"rejected table {node.rejected_version}: {node.rejection}")
    state = enum_word(NodeState.Name(node.state), "NODE_STATE_")
    return node.id, state, node.sent_version or "-", node.in_force_version or "-", "; ".join(notes)
