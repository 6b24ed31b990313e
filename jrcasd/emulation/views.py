"""What each node of a scenario can see for itself, and so can report."""

from collections.abc import Container
from dataclasses import dataclass, field

from jrcas.v1.scenario_pb2 import Demand, Link, Node, PathLoss, Scenario
from jrcasd.formats.codec.directions import directions_of
from jrcasd.model.network import GATEWAY_ID


@dataclass(frozen=True)
class Neighbourhood:
    node: Node
    links: list[Link] = field(default_factory=list)  # outgoing
    path_losses: list[PathLoss] = field(default_factory=list)  # incoming
    demands: list[Demand] = field(default_factory=list)

    def links_without(self, lost_peers: Container[str]) -> list[Link]:
        """A lost radio link is left out. A cable would stay declared, so it gets no capacity."""
        return [
            Link(source=link.source, target=link.target, flavor=link.flavor, wired=True)
            if link.target in lost_peers
            else link
            for link in self.links
            if link.wired or link.target not in lost_peers
        ]


def views_of(scenario: Scenario) -> dict[str, Neighbourhood]:
    views = {node.id: Neighbourhood(node) for node in scenario.nodes}
    for link in scenario.links:
        for one_way in directions_of(link):
            views[one_way.source].links.append(one_way)
    for loss in scenario.interference.sinr.path_losses:
        views[loss.target].path_losses.append(loss)
    for demand in scenario.demands:
        # What a demand is worth is for the operator to say, so the weight stays behind.
        views[demand.target if demand.source == GATEWAY_ID else demand.source].demands.append(
            Demand(
                id=demand.id, source=demand.source, target=demand.target, rate_mbps=demand.rate_mbps
            )
        )
    return views
