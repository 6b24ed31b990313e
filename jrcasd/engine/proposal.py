"""What an operator is shown of a better plan: its gain and its cost."""

from jrcas.v1.status_pb2 import Proposal
from jrcasd.engine.plan_encoder import Encoded
from jrcasd.formats.codec.plan import summary_message
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan

LOSSES_NAMED = 10
_ROUNDING = 1 - 1e-6


def figures_of(network: Network, in_force: Plan, better: Plan, change: Encoded) -> Proposal:
    routes = list(zip(network.demands.ids, in_force.routes, better.routes, strict=True))
    losses = [
        Proposal.Loss(demand=demand, from_mbps=old.rate_mbps, to_mbps=new.rate_mbps)
        for demand, old, new in routes
        if new.rate_mbps < old.rate_mbps * _ROUNDING
    ]
    won = [name for name, old, new in routes if old.guarantee_missed and not new.guarantee_missed]
    lost = [name for name, old, new in routes if new.guarantee_missed and not old.guarantee_missed]
    return Proposal(
        guarantees_won=won[:LOSSES_NAMED],
        guarantees_lost=lost[:LOSSES_NAMED],
        summary=summary_message(better.summary),
        in_force=summary_message(in_force.summary),
        cells_added=change.cells_added,
        cells_removed=change.cells_removed,
        tables_changed=len(change.amendments),
        demands_losing=len(losses),
        losses=sorted(losses, key=lambda loss: loss.to_mbps / loss.from_mbps)[:LOSSES_NAMED],
    )
