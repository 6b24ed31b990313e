"""The scenario that the operator declared, checked and sorted by node."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass, field
from typing import TypeAlias

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.control.rollout.node_table import LinkKey
from jrcasd.formats.codec.directions import directions_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.validation.settings import check_known_fields
from jrcasd.model.network import GATEWAY_ID
from jrcasd.planning.classic.fit import check_supported

Outgoing: TypeAlias = dict[tuple[str, str], pb.Link]  # one node's links, by target and flavor
ListedConflicts: TypeAlias = dict[LinkKey, list[LinkKey]]


@dataclass
class Share:
    """What is declared of the things that one node reports on."""

    node: pb.Node | None = None
    links: Outgoing = field(default_factory=dict)
    losses: dict[str, pb.PathLoss] = field(default_factory=dict)  # incoming, by source
    demands: list[pb.Demand] = field(default_factory=list)


_NOTHING = Share()


class Declared:
    """Never changed once made. Making one takes time in proportion to the mesh."""

    def __init__(self, scenario: pb.Scenario) -> None:
        self.scenario = copy_of(scenario)
        self.scenario.ClearField("revision")
        self.scenario.ClearField("etag")
        self.wire = self.scenario.SerializeToString(deterministic=True)
        self.etag = hashlib.sha256(self.wire).hexdigest()[:16]
        self.shares = _shares_of(self.scenario)
        self.rank = {name: rank for rank, name in enumerate(self.shares)}
        self.demand_ids = {demand.id for demand in self.scenario.demands}
        self.channel_ids = {channel.id for channel in self.scenario.channels} or {1}
        self.conflicts = _conflicts_of(self.scenario)
        self.header = _header_of(self.scenario)
        kinds = (node.WhichOneof("place") for node in self.scenario.nodes)
        self.place_kind: str | None = next(filter(None, kinds), None)
        model = self.scenario.interference
        self.is_sinr = model.HasField("sinr")
        self.needs_places = model.secondary.HasField("range_m") or (
            model.WhichOneof("model") in ("protocol", "transmitter")
        )
        self.is_weighted = self.scenario.policy.objective == pb.OBJECTIVE_WEIGHTED
        policy = self.scenario.policy
        self.is_contended = policy.access == pb.ACCESS_CONTENTION
        self.is_classic = policy.algorithm not in (pb.ALGORITHM_UNSPECIFIED, pb.ALGORITHM_OPTIMIZE)
        # Among the classic algorithms:
        self.takes_link_channels = (
            policy.algorithm == pb.ALGORITHM_NAIVE and not policy.static_channels
        )

    @staticmethod
    def checked(scenario: pb.Scenario) -> "Declared":
        """Raises InputError unless the scenario is valid and can be planned as it asks."""
        check_known_fields(scenario)
        check_supported(network_of(scenario))
        return Declared(scenario)

    def share(self, node: str) -> Share:
        return self.shares.get(node, _NOTHING)


def copy_of(scenario: pb.Scenario) -> pb.Scenario:
    copy = pb.Scenario()
    copy.CopyFrom(scenario)
    return copy


def owner_of(demand: pb.Demand) -> str:
    """The node that reports on it."""
    return demand.target if demand.source == GATEWAY_ID else demand.source


def _shares_of(scenario: pb.Scenario) -> dict[str, Share]:
    shares = defaultdict(Share, {node.id: Share(node) for node in scenario.nodes})
    for link in scenario.links:
        for one_way in directions_of(link):
            shares[one_way.source].links[one_way.target, link.flavor] = one_way
    for loss in scenario.interference.sinr.path_losses:
        shares[loss.target].losses[loss.source] = loss
    for demand in scenario.demands:
        shares[owner_of(demand)].demands.append(demand)
    return dict(shares)


def _conflicts_of(scenario: pb.Scenario) -> ListedConflicts:
    conflicts: ListedConflicts = {}
    for pair in scenario.interference.conflict_graph.conflicts:
        one, other = ((each.source, each.target, each.flavor) for each in (pair.first, pair.second))
        conflicts.setdefault(one, []).append(other)
        conflicts.setdefault(other, []).append(one)
    return conflicts


def _header_of(scenario: pb.Scenario) -> bytes:
    """All that belongs to no node and names none."""
    header = copy_of(scenario)
    del header.nodes[:], header.links[:], header.demands[:]
    if header.interference.HasField("sinr"):
        del header.interference.sinr.path_losses[:]
    if header.interference.HasField("conflict_graph"):
        del header.interference.conflict_graph.conflicts[:]
    return header.SerializeToString(deterministic=True)
