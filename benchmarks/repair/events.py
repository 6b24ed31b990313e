"""Random changes to a mesh, each told to a daemon as its nodes or its operator would."""

import itertools
import random
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from jrcas import Operator
from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceStub
from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.emulation.views import views_of

KINDS = LINK_LOST, LINK_RETURNS, DEMAND_CHANGES, NODE_LOST, NODE_RETURNS = (
    "link lost",
    "link returns",
    "demand changes",
    "node lost",
    "node returns",
)
TARGET_KINDS = LINK_LOST, LINK_RETURNS, DEMAND_CHANGES
# A fixed mix, so that runs compare. One more link is lost than returns, so damage builds up.
_ROUND = (
    *(LINK_LOST, LINK_LOST, DEMAND_CHANGES, LINK_RETURNS, LINK_LOST, DEMAND_CHANGES),
    *(LINK_RETURNS, LINK_LOST, DEMAND_CHANGES, LINK_RETURNS),
)
_ORDER = *_ROUND, NODE_LOST, *_ROUND, NODE_RETURNS


class Event(NamedTuple):
    kind: str
    send: Callable[[], int]  # returns the revision that holds the change


class Events:
    """Only what the plan in force uses is lost: any other loss would need no repair."""

    def __init__(self, scenario: Scenario, operator: Operator, seed: int = 1) -> None:
        self._views, self._operator, self._rng = views_of(scenario), operator, random.Random(seed)
        self._lost_links: list[tuple[str, str]] = []
        self._lost_node, self._kinds = "", itertools.cycle(_ORDER)
        self._asked_mbps = {
            (node, demand.id): demand.rate_mbps
            for node, view in self._views.items()
            for demand in view.demands
        }

    def next(self, plan: Plan) -> Event:
        kind = next(self._kinds)
        if kind == DEMAND_CHANGES:
            return Event(kind, self._demand())
        # Not by grant: a link that is spread over many channels is no likelier to fail.
        ends = self._rng.choice(sorted({(grant.source, grant.target) for grant in plan.grants}))
        change = self._link if kind in (LINK_LOST, LINK_RETURNS) else self._node
        return Event(kind, change(ends, kind in (LINK_RETURNS, NODE_RETURNS)))

    def _link(self, ends: tuple[str, str], returns: bool) -> Callable[[], int]:
        if returns:
            ends = self._lost_links.pop(0)
        else:
            self._lost_links.append(ends)
        lost_peers = defaultdict(set)
        for one, other in self._lost_links:
            lost_peers[one].add(other)
            lost_peers[other].add(one)
        reports = [
            ReportTopologyRequest(
                node=view.node,
                links=view.links_without(lost_peers[view.node.id]),
                path_losses=view.path_losses,
            )
            for view in (self._views[end] for end in ends)
        ]

        def from_both_ends(mesh: MeshServiceStub) -> int:
            calls = [mesh.ReportTopology.future(report) for report in reports]
            return max(call.result().revision for call in calls)

        return lambda: self._operator.call(MeshServiceStub, from_both_ends)

    def _node(self, ends: tuple[str, str], returns: bool) -> Callable[[], int]:
        """A drain takes away the same links as a timeout, without the wait."""
        if returns:
            return lambda: self._operator.undrain(self._lost_node)
        self._lost_node = self._rng.choice(ends)
        return lambda: self._operator.drain(self._lost_node)

    def _demand(self) -> Callable[[], int]:
        node, name = self._rng.choice(list(self._asked_mbps))
        demands = self._views[node].demands
        demand = next(each for each in demands if each.id == name)
        rates = [factor * self._asked_mbps[node, name] for factor in (0.5, 1, 2)]
        demand.rate_mbps = self._rng.choice([rate for rate in rates if rate != demand.rate_mbps])
        report = ReportDemandsRequest(node=node, demands=demands)

        def from_its_node(mesh: MeshServiceStub) -> int:
            return mesh.ReportDemands(report).revision

        return lambda: self._operator.call(MeshServiceStub, from_its_node)
