"""What the nodes whose tables cannot be changed do with one demand."""

from dataclasses import dataclass, field

from jrcasd.planning.route_graph import Hop


@dataclass(frozen=True)
class PinnedEntries:
    # By node, the rate to each next hop. A node with no next hops delivers.
    hops_mbps: dict[int, dict[int, float]] = field(default_factory=dict)
    possible: set[Hop] = field(default_factory=set)  # by any table in force, or its backups
