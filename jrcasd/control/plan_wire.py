"""Serializes one plan after another, writing out only the grants and the routes that changed."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from jrcas.v1 import plan_pb2 as pb
from jrcasd.control.table import LinkKey
from jrcasd.control.trim import subset
from jrcasd.formats.plan import add_grants, frame_message, route_message, summary_message
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Route


@dataclass(frozen=True)
class Pieces:
    """A plan in serialized pieces, which makes two plans quick to compare."""

    grants: dict[LinkKey, bytes] = field(default_factory=dict)  # Plans with one link's grants
    routes: dict[str, bytes] = field(default_factory=dict)  # by demand, without their delays

    @staticmethod
    def of(plan: pb.Plan) -> "Pieces":
        routes = {}
        for route in plan.routes:
            bare = pb.Route.FromString(route.SerializeToString())
            bare.worst_delay_ms = 0
            routes[route.demand] = bare.SerializeToString()
        return Pieces(_by_link(plan.grants), routes)


class PlanWriter:
    def __init__(self) -> None:
        self._last = Pieces()
        # What the last pieces were written from.
        self._cells: dict[LinkKey, bytes] = {}
        self._routes: dict[str, Route] = {}
        self._node_ids: tuple[str, ...] = ()

    def write(self, network: Network, plan: Plan) -> tuple[pb.Plan, Pieces]:
        """The message equals `plan_message(network, plan)`."""
        self._last = pieces = Pieces(self._grants(network, plan), self._bare_routes(network, plan))
        message = pb.Plan(frame=frame_message(plan.frame), summary=summary_message(plan.summary))
        message.MergeFromString(b"".join(pieces.grants.values()))  # joined messages merge
        for route, wire in zip(plan.routes, pieces.routes.values(), strict=True):
            message.routes.add(worst_delay_ms=route.worst_delay_ms).MergeFromString(wire)
        return message, pieces

    def _grants(self, network: Network, plan: Plan) -> dict[LinkKey, bytes]:
        cells, keys = plan.schedule, network.link_keys
        channel_id = np.array(network.channel_ids, np.int64)[cells.channel]
        shape = (len(keys), plan.frame.slots, len(network.channel_ids))
        order = np.argsort(np.ravel_multi_index((cells.link, cells.slot, cells.channel), shape))
        rows = np.c_[cells.slot, channel_id, cells.source_radio, cells.target_radio][order]
        starts = np.flatnonzero(np.diff(cells.link[order], prepend=-1))
        # The order of the channels decides that of a link's grants.
        flat, salt = rows.tobytes(), np.argsort(network.channel_ids).tobytes()
        spans = itertools.pairwise((np.r_[starts, len(rows)] * rows.itemsize * 4).tolist())
        before, self._cells, changed = self._cells, {}, np.zeros(len(keys), bool)
        for link, (start, end) in zip(cells.link[order[starts]].tolist(), spans, strict=True):
            own = self._cells[keys[link]] = flat[start:end] + salt
            if before.get(keys[link]) != own:
                changed[link] = True
        message = pb.Plan()
        add_grants(message, network, subset(cells, changed[cells.link]))
        fresh = _by_link(message.grants)
        return {key: fresh.get(key) or self._last.grants[key] for key in self._cells}

    def _bare_routes(self, network: Network, plan: Plan) -> dict[str, bytes]:
        before = self._routes if network.nodes.ids == self._node_ids else {}
        self._routes = dict(zip(network.demands.ids, plan.routes, strict=True))
        self._node_ids, wires = network.nodes.ids, {}
        for demand, route in self._routes.items():
            if demand in before and _without_delay(before[demand]) == _without_delay(route):
                wires[demand] = self._last.routes[demand]
            else:
                bare = replace(route, worst_delay_ms=0.0)
                wires[demand] = route_message(network, demand, bare).SerializeToString()
        return wires


def _without_delay(route: Route) -> object:
    return route.rate_mbps, route.paths, route.unserved_reason


def _by_link(grants: Iterable[pb.Grant]) -> dict[LinkKey, bytes]:
    wires: dict[LinkKey, bytes] = {}
    for grant in grants:
        key = grant.source, grant.target, grant.flavor
        wires[key] = wires.get(key, b"") + pb.Plan(grants=[grant]).SerializeToString()
    return wires
