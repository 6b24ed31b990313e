"""A controller's state as a Status message."""

from jrcas.v1 import status_pb2 as pb
from jrcasd.control import journal as keys
from jrcasd.control.controller import Controller

_MOST_ADDRESSES = 8


def status_of(controller: Controller, with_nodes: bool) -> pb.Status:
    """Without what only the server knows: what is saved, the planner's state, and times."""
    mesh, rollout = controller.mesh, controller.rollout
    sources, counts = mesh.sources, rollout.counts
    status = pb.Status(
        name=sources.declared.scenario.name,
        epoch=rollout.epoch,
        planner_error=controller.publisher.planner_error,
        paused=controller.publisher.pacing.is_paused,
        hold_cause=controller.steering.hold_cause,
        approval_required=controller.steering.needs_approval,
        proposal=controller.steering.proposal,
        rollout=pb.Rollout(
            settled=controller.is_settled,
            cells_waiting=sum(each.cells for each in rollout.waiting.values()),
            routes_waiting=sum(each.routes for each in rollout.waiting.values()),
            timeouts_suspended=rollout.presence.is_suspended,
            waiting_for=rollout.waiting_for,
            carried_mbps=controller.traffic.total_mbps,
        ),
        counts=pb.Counts(
            nodes=len(mesh.parts),
            links=mesh.link_count,
            demands=mesh.demand_count,
            waiting_links=mesh.waiting_link_count,
            never_connected=controller.never_connected,
            in_sync=counts[pb.NODE_STATE_IN_SYNC],
            updating=counts[pb.NODE_STATE_UPDATING],
            rejecting=counts[pb.NODE_STATE_REJECTING],
            disconnected=counts[pb.NODE_STATE_DISCONNECTED],
            down=counts[pb.NODE_STATE_DOWN],
            duplicate_ids=len(controller.holders.duplicates),
            reports_set_aside=len(mesh.suspects.set_aside),
            pinned=len(rollout.pins.nodes),
        ),
    )
    if with_nodes:
        status.rollout.demands_carried_mbps.update(controller.traffic.unlike_plan_mbps)
        for name in sorted({*mesh.parts, *rollout.states, *sources.demands, *sources.drained}):
            _fill(status.nodes.add(id=name), controller)
    return status


def _fill(node: pb.NodeStatus, controller: Controller) -> None:
    name, mesh, rollout = node.id, controller.mesh, controller.rollout
    node.state = rollout.states.get(name, pb.NODE_STATE_NEVER_CONNECTED)
    node.connected = name in rollout.presence.streams
    node.drained = name in mesh.sources.drained
    node.faults.extend(controller.faults.by_node.get(name, ()))
    if measured := controller.faults.radios.get(name):
        node.radios.extend(measured.radios)
    if ledger := rollout.ledgers.get(name):
        node.sent_version = ledger.sent.version if ledger.sent else 0
        node.in_force_version = ledger.in_force.version if ledger.in_force else 0
        node.rejected_version, node.rejection = ledger.rejected_version, ledger.rejection
    if name in rollout.pins.nodes:
        why = "rejects its tables" if node.rejection else "does not answer its tables"
        node.pinned = True
        node.waiting.append(f"pinned: it {why}, so plans go around the one that it runs")
    if (change := rollout.goals.retuning.change) and name in change.nodes:
        moves = (f"radio {r} goes to channel {on}" for r, on in change.after.get(name, {}).items())
        node.waiting.append(" and ".join(moves) or "its way to a gateway is changing channel")
    addresses = [each.caller.address or "unknown" for each in controller.holders.counted(name)]
    if name in controller.holders.duplicates:
        node.duplicates.extend(addresses[:_MOST_ADDRESSES])
        where = ", ".join(node.duplicates)
        node.waiting.append(f"duplicate id: {len(addresses)} agents answer for it, from {where}")
    elif len(addresses) > 1:
        node.waiting.append(f"it has {len(addresses)} streams, and each must answer or end")
    for prefix in keys.TOPOLOGY, keys.DEMANDS:
        if aside := mesh.suspects.set_aside.get(prefix + name):
            why = f"until it changes, because planning failed with it: {aside.reason}"
            node.waiting.append(f"its {prefix.rstrip('/')} report is set aside {why}")
    if (part := mesh.parts.get(name)) is None:
        node.waiting.append("it is not declared, and has not reported its topology")
    elif part.notes:
        node.waiting.extend(part.notes)
