"""The demands that a transition moves, the hops that they share, and who slows down to free one.

Invariant: the rates fit the cells that both ends of each hop have in force and keep for now. A new
plan costs time only in the links and demands that it changes, and that is spent in slices.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np

from jrcas.v1.mesh_service_pb2 import Forwarding
from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.node_radios import MeshRadios
from jrcasd.control.rollout.node_table import LinkKey
from jrcasd.control.rollout.transition.blockers import Blockers
from jrcasd.control.rollout.transition.flow import DemandFlow, FlowPath, Hop
from jrcasd.control.rollout.transition.handover import Handover
from jrcasd.control.rollout.transition.paths import Ends
from jrcasd.control.rollout.transition.tables import NodeTables
from jrcasd.model.network import GATEWAY, Network

Cuts: TypeAlias = dict[FlowPath, float]

_AT_ONCE = 400  # links, cells and demands
# While the retained cells carry less than this part of the traffic, the other demands on their
# links keep their entries. They lose a little at those links, and their nodes need no tables.
_SMALL = 0.2
_OVERFILL = 1 + 1e-6  # a plan may load a hop by a rounding error too much
_ROUNDING = 1e-9


class TrafficModel:
    def __init__(self, tables: NodeTables, network: Network, cells: CellsInForce) -> None:
        self.tables, self.network, self.cells = tables, network, cells
        self.handover = Handover(tables, network)
        self.blockers = Blockers(self.handover, cells)
        self.nodes: set[str] = set()
        self.hops: dict[Ends, Hop] = {}
        # By demand. The others on a hop count as one flow, under its ends.
        self.flows: dict[str | Ends, DemandFlow] = {}
        self.flows_at: dict[str, dict[str, DemandFlow]] = defaultdict(dict)
        self._draining_mbps: Mapping[LinkKey, float] = {}
        self._cell_mbps: dict[Ends, dict[LinkKey, float]] = {}
        # What a new plan has yet to change here:
        self._links: dict[LinkKey, bool] = {}  # with whether its old cells may have come to collide
        self._taken_up: dict[LinkKey, bool] = {}
        self._demands: set[str] = set()
        self._unmeasured: set[str] = set()

    @property
    def is_up_to_date(self) -> bool:
        return not (self._links or self._taken_up or self._demands or self._unmeasured)

    def links_of(self, ends: Ends) -> dict[LinkKey, float]:
        """Those that work, with what a cell carries. A drained node's do until they are idle."""
        if ends not in self._cell_mbps:
            network, own = self.network, self._cell_mbps.setdefault(ends, {})
            for link in ((*ends, flavor) for flavor in network.flavors):
                if (at := network.link_index.get(link)) is not None and (
                    mbps := network.links.capacity_mbps[at] or self._draining_mbps.get(link)
                ):
                    own[link] = float(mbps) / network.frame.slots * _OVERFILL
        return self._cell_mbps[ends]

    def cell_mbps(self, link: LinkKey) -> float:
        return self.links_of(link[:2]).get(link, 0.0)

    def aim(
        self,
        nodes: Collection[str],
        network: Network,
        draining_mbps: Mapping[LinkKey, float],
        may_collide: bool,
    ) -> None:
        """These nodes have new targets, or run unexpected tables. `catch_up` comes next."""
        old, had_mbps, self._cell_mbps = self.network, self._cell_mbps, {}
        self.network = self.handover.network = network
        self.handover.radios = MeshRadios(network)
        self.blockers.forget_network()
        self._draining_mbps, is_new_nodes = draining_mbps, network.nodes is not old.nodes
        altered = {ends for ends in self.hops if had_mbps.get(ends) != self.links_of(ends)}
        self._unmeasured.update(nodes, *altered)
        links = {
            link
            for link in self.handover.old
            if is_new_nodes or link[:2] in altered or link[0] in nodes or link[1] in nodes
        }
        for node in nodes:
            target = self.tables.target(node)
            self._demands.update(n for n, f in self.flows_at[node].items() if f.is_outdated(node))
            for had in self.tables.possible(node):
                both = had.airtime.keys() | target.airtime.keys()
                links.update(x for x in both if had.airtime.get(x) != target.airtime.get(x))
                for was, now in (had.routes, target.routes), (had.backups, target.backups):
                    differing = {name for name, _ in was.items() ^ now.items()}
                    self._demands |= differing - self.flows_at[node].keys()
        self._links |= {link: may_collide or self._links.get(link, False) for link in sorted(links)}

    def catch_up(self, changed: set[str], traffic_mbps: float) -> None:
        """With a part of what `aim` has left to do. `changed` is as for `look`."""
        self._unmeasured |= changed
        handover, effort = self.handover, iter(range(_AT_ONCE))
        for link, _ in zip(list(self._links), effort, strict=False):
            self._taken_up[link] = self._links.pop(link)
            handover.take_up(link, self.cell_mbps(link) > 0)
            self._unmeasured.update(self._hop(link[:2]).ends)
            if not self._links:
                self._add_crossing_demands(traffic_mbps)
        learned = []
        for link, _ in zip([] if self._links else list(self._taken_up), effort, strict=False):
            learned.append(link)
            for cell in sorted(handover.old[link]) if self._taken_up.pop(link) else ():
                next(effort, None)
                if handover.is_retained(cell) and self.blockers.collides(cell):
                    handover.condemn(cell)
                    handover.release(cell)
        if learned:
            self.blockers.learn(learned)
        for name, _ in zip(sorted(self._demands), effort, strict=False):
            self._demands.remove(name)
            self._trace(name)
        self.nodes |= self._unmeasured
        if not (self._links or self._taken_up or self._demands):
            nodes, self._unmeasured = self._unmeasured, set()
            self._add_others(nodes)
            self.look(nodes)
            handover.news |= nodes
            for flow in self.flows.values():
                flow.set_limits()

    def look(self, nodes: Collection[str]) -> None:
        """Takes in what these nodes have been sent, and have answered."""
        network, handover = self.network, self.handover
        handover.note_arrivals(nodes)
        for ends, hop in self.hops.items():
            if ends[0] in nodes or ends[1] in nodes:
                hop.room_mbps = 0.0
                for link, mbps in self.links_of(ends).items():
                    is_wired = network.links.wired[network.link_index[link]]
                    cells = network.frame.slots if is_wired else handover.cells_kept(link)
                    hop.room_mbps += cells * mbps
                _cut_alike(hop.paths, hop.load_mbps - hop.room_mbps)
        for flow in self.flows.values():
            if flow.is_unseen or not flow.nodes.isdisjoint(nodes):
                flow.look(self.cells)

    def loss_with(self, link: LinkKey) -> float:
        """What its hop would drop with one cell fewer."""
        hop = self.hops[link[:2]]
        excess = hop.load_mbps + self.cell_mbps(link) - hop.room_mbps
        return min(excess, hop.load_mbps) if excess > _ROUNDING * hop.load_mbps else 0.0

    def cuts_for(
        self, needs_mbps: Mapping[Hop, float], riser: DemandFlow | None = None
    ) -> Cuts | None:
        """To free this much. Unplanned traffic goes first, and only that for a `riser`."""
        cuts: Cuts = defaultdict(float)
        lost_mbps: dict[DemandFlow, float] = defaultdict(float)
        for hop, need in needs_mbps.items():
            excess = hop.load_mbps + need - hop.room_mbps - sum(cuts.get(p, 0.0) for p in hop.paths)
            if excess <= (dust := _ROUNDING * (need + hop.load_mbps)):
                continue
            paths = [path for path in hop.paths if path.mbps > 0]
            paths.sort(key=lambda path: (path.flow is not riser, path.lack_mbps))
            for may_dip, path in itertools.product((False,) if riser else (False, True), paths):
                flow = path.flow
                most = path.mbps - (0.0 if may_dip else path.planned_mbps) - cuts.get(path, 0.0)
                if flow is not riser:
                    most = min(most, flow.mbps - lost_mbps[flow] - flow.least_mbps)
                if (cut := min(most, excess)) > 0:
                    cuts[path] += cut
                    lost_mbps[flow] += cut
                    if (excess := excess - cut) <= dust:
                        break
            else:
                return None
        return cuts

    def clear(self) -> None:
        """Flows, paths and hops refer to each other, and a full garbage collection is rare."""
        for each in self.flows.values(), self.hops.values():
            for owner in each:
                owner.paths.clear()
        self.flows.clear()
        self.flows_at.clear()

    def _hop(self, ends: Ends) -> Hop:
        if ends not in self.hops:
            self.hops[ends] = Hop(ends)
        return self.hops[ends]

    def _add_crossing_demands(self, traffic_mbps: float) -> None:
        old = self.handover.old
        if sum(len(old[link]) * self.cell_mbps(link) for link in old) > _SMALL * traffic_mbps:
            for node, onward, _ in filter(old.get, old):
                routes = self.tables.target(node).routes
                self._demands.update(
                    {n for n in routes if onward in routes[n].hops} - {*self.flows_at[node]}
                )

    def _trace(self, name: str) -> None:
        """A demand that has ended is left out, so its entries go at once."""
        for node in self._drop(name):
            del self.flows_at[node][name]
        network, demands = self.network, self.network.demands
        if (at := demands.index.get(name)) is None or not demands.rate_mbps[at]:
            return
        sources, targets = (
            [network.nodes.ids[node] for node in np.flatnonzero(network.nodes.gateway)]
            if end == GATEWAY
            else [network.nodes.ids[end]]
            for end in (demands.source[at], demands.target[at])
        )
        flow = self.flows[name] = DemandFlow(name, self.tables, self.links_of)
        flow.trace(sources, set(targets), self._hop)
        _cut_alike(flow.paths, flow.mbps - float(demands.rate_mbps[at]))
        self._unmeasured |= flow.nodes
        for node in flow.nodes:
            self.flows_at[node][name] = flow

    def _drop(self, key: str | Ends) -> set[str]:
        if (flow := self.flows.pop(key, None)) is None:
            return set()
        for path in flow.paths:
            for hop in path.hops:
                hop.paths.remove(path)
                hop.load_mbps = sum(each.mbps for each in hop.paths)
        flow.paths.clear()
        self._unmeasured |= flow.nodes
        return flow.nodes

    def _add_others(self, nodes: set[str]) -> None:
        load_mbps: dict[Ends, float] = defaultdict(float)
        for node in nodes:
            for name, entry in self.tables.target(node).routes.items():
                for hop in (
                    () if name in self.flows else Forwarding.FromString(entry.wire).next_hops
                ):
                    load_mbps[node, hop.node] += hop.rate_mbps
        for ends, shared in self.hops.items():
            if ends[0] in nodes:
                self._drop(ends)
                if mbps := load_mbps[ends]:
                    self.flows[ends] = DemandFlow("", self.tables, self.links_of)
                    self.flows[ends].add_path([shared], mbps, mbps)


def _cut_alike(paths: list[FlowPath], excess_mbps: float) -> None:
    if excess_mbps > _ROUNDING * (total := sum(path.mbps for path in paths)) > 0:
        for path in paths:
            path.add(-path.mbps * min(1.0, excess_mbps / total))
