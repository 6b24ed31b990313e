"""A controller's status, in the shape that the page's script reads."""

from jrcas.v1 import status_pb2 as pb

_STATES = {
    number: name.removeprefix("NODE_STATE_").lower()
    for name, number in pb.NodeState.items()
    if number
}


def status_view(status: pb.Status) -> dict[str, object]:
    """It leaves out what changes with every second, and the nodes that are simply in sync."""
    return {
        "settled": status.rollout.settled,
        "cells_waiting": status.rollout.cells_waiting,
        "carried_mbps": status.rollout.carried_mbps,
        "paused": status.paused,
        "steering": _steering(status),
        "counts": {name: getattr(status.counts, name) for name in _STATES.values()},
        "alarms": _alarms(status),
        "nodes": [
            {
                "id": node.id,
                "state": _STATES[node.state],
                "drained": node.drained,
                "rejection": node.rejection,
                "waiting": list(node.waiting),
            }
            for node in status.nodes
            if node.state != pb.NODE_STATE_IN_SYNC or node.drained or node.waiting
        ],
    }


def _steering(status: pb.Status) -> str:
    """What the operator has chosen, which is no cause for alarm."""
    if status.hold_cause:
        return f"The plan is held ({status.hold_cause}): only repairs touch it."
    if not status.HasField("proposal"):
        return "Better plans need approval, and none waits." * status.approval_required
    proposal = status.proposal
    old, new = proposal.in_force, proposal.summary
    return (
        f"Proposal {proposal.id} waits for approval: "
        f"from {old.throughput_mbps:,.1f} to {new.throughput_mbps:,.1f} Mb/s, "
        f"smallest share from {old.min_share:.1%} to {new.min_share:.1%}. "
        f"Cells moved: {max(proposal.cells_added, proposal.cells_removed):,}; "
        f"tables changed: {proposal.tables_changed:,}; "
        f"demands that lose: {proposal.demands_losing:,}."
    )


def _alarms(status: pb.Status) -> list[str]:
    alarms = []
    if status.planner_error:
        alarms.append(f"Planning failed: {status.planner_error}.")
    if status.store_error:
        alarms.append(f"The state cannot be saved, so changes are refused: {status.store_error}.")
    if status.rollout.timeouts_suspended:
        alarms.append("Most agents are gone at once, so none is declared down.")
    if pinned := [node.id for node in status.nodes if node.pinned]:
        names = ", ".join(pinned[:5]) + f" and {len(pinned) - 5} more" * (len(pinned) > 5)
        alarms.append(f"Pinned to an old table, because no new one is taken: {names}.")
    if status.rollout.waiting_for:
        alarms.append(f"No table changes: the controller waits for {status.rollout.waiting_for}.")
    return alarms
