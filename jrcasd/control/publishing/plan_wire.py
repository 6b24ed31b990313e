"""Serializes one plan after another, writing out only the grants and the routes that changed."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jrcas.v1 import plan_pb2 as pb
from jrcasd.control.rollout.node_table import LinkKey
from jrcasd.formats.codec.plan import (
    Lanes,
    Tuning,
    add_grant,
    frame_message,
    grants_of,
    route_message,
    summary_message,
)
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Route


@dataclass(frozen=True)
class Pieces:
    """A plan in a form that makes two plans quick to compare."""

    lanes: dict[LinkKey, Lanes] = field(default_factory=dict)
    routes: dict[str, bytes] = field(default_factory=dict)  # by demand, without their delays

    @staticmethod
    def of(plan: pb.Plan) -> "Pieces":
        pieces = Pieces()
        for grant in plan.grants:
            lanes = pieces.lanes.setdefault((grant.source, grant.target, grant.flavor), {})
            lanes[grant.channel, grant.source_radio, grant.target_radio] = tuple(grant.slots[:])
        for route in plan.routes:
            bare = pb.Route.FromString(route.SerializeToString())
            bare.worst_delay_ms = 0
            pieces.routes[route.demand] = bare.SerializeToString()
        return pieces


class _Link(NamedTuple):
    cells: bytes  # what it was written from
    lanes: Lanes
    wires: dict[Tuning, bytes]  # each a Plan with one grant: joined messages merge


_UNWRITTEN = _Link(b"", {}, {})


class PlanWriter:
    def __init__(self) -> None:
        self._links: dict[LinkKey, _Link] = {}
        self._routes: dict[str, tuple[Route, bytes]] = {}  # by demand, without their delays
        self._node_ids: tuple[str, ...] = ()

    def write(self, network: Network, plan: Plan) -> tuple[pb.Plan, Pieces]:
        """The message equals `plan_message(network, plan)`."""
        self._write_links(network, plan)
        self._write_routes(network, plan)
        message = pb.Plan(frame=frame_message(plan.frame), summary=summary_message(plan.summary))
        grants = itertools.chain.from_iterable(link.wires.values() for link in self._links.values())
        message.MergeFromString(b"".join(grants))
        routes = {demand: wire for demand, (_, wire) in self._routes.items()}
        for route, wire in zip(plan.routes, routes.values(), strict=True):
            message.routes.add(worst_delay_ms=route.worst_delay_ms).MergeFromString(wire)
        return message, Pieces({key: link.lanes for key, link in self._links.items()}, routes)

    def _write_links(self, network: Network, plan: Plan) -> None:
        keys, cells = network.link_keys, _cells_by_link(network, plan)
        links = {keys[link]: self._links.get(keys[link], _UNWRITTEN) for link in cells}
        changed = np.zeros(len(keys), bool)
        changed[[link for link, own in cells.items() if links[keys[link]].cells != own]] = True
        for link, lanes in grants_of(network, plan.schedule.only(changed[plan.schedule.link])):
            key, old = keys[link], links[keys[link]]
            wires = {
                tuning: old.wires[tuning]
                if old.lanes.get(tuning) == slots
                else _grant_wire(key, tuning, slots)
                for tuning, slots in lanes.items()
            }
            links[key] = _Link(cells[link], lanes, wires)
        self._links = links

    def _write_routes(self, network: Network, plan: Plan) -> None:
        before = self._routes if network.nodes.ids == self._node_ids else {}
        self._routes, self._node_ids = {}, network.nodes.ids
        for demand, route in zip(network.demands.ids, plan.routes, strict=True):
            bare, known = (
                Route(route.rate_mbps, route.paths, route.unserved_reason),
                before.get(demand),
            )
            if not known or known[0] != bare:
                known = bare, route_message(network, demand, bare).SerializeToString()
            self._routes[demand] = known


def _cells_by_link(network: Network, plan: Plan) -> dict[int, bytes]:
    """Equal bytes give equal grants, in any network."""
    cells, ids = plan.schedule, network.channel_ids
    shape = (len(network.links), plan.frame.slots, len(ids))
    order = np.argsort(np.ravel_multi_index((cells.link, cells.slot, cells.channel), shape))
    rows = np.c_[cells.slot, cells.channel, cells.source_radio, cells.target_radio][order]
    starts = np.flatnonzero(np.diff(cells.link[order], prepend=-1))
    flat, channels = rows.tobytes(), np.array(ids).tobytes()
    spans = itertools.pairwise((np.r_[starts, len(rows)] * rows.itemsize * 4).tolist())
    links = cells.link[order[starts]].tolist()
    return {link: flat[a:b] + channels for link, (a, b) in zip(links, spans, strict=True)}


def _grant_wire(link: LinkKey, tuning: Tuning, slots: tuple[int, ...]) -> bytes:
    add_grant(message := pb.Plan(), link, tuning, slots)
    return message.SerializeToString()
