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


def _alarms(status: pb.Status) -> list[str]:
    alarms = []
    if status.planner_error:
        alarms.append(f"Planning failed: {status.planner_error}.")
    if status.store_error:
        alarms.append(f"The state cannot be saved, so changes are refused: {status.store_error}.")
    if status.rollout.timeouts_suspended:
        alarms.append("Most agents are gone at once, so none is declared down.")
    if status.rollout.waiting_for:
        alarms.append(f"No table changes: the controller waits for {status.rollout.waiting_for}.")
    return alarms
