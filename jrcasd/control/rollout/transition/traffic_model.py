"""The demands that a transition moves, the hops that they share, and who slows down to free one.

Invariant: the rates fit the cells that both ends of each hop have in force and keep for now.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import TypeAlias

import numpy as np

from jrcas.v1.mesh_service_pb2 import Forwarding
from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.node_table import LinkKey
from jrcasd.control.rollout.transition.flow import DemandFlow, FlowPath, Hop
from jrcasd.control.rollout.transition.handover import Handover
from jrcasd.control.rollout.transition.paths import Ends
from jrcasd.control.rollout.transition.tables import NodeTables
from jrcasd.model.network import GATEWAY, Network

Cuts: TypeAlias = dict[FlowPath, float]

LEAST_KEPT = 0.1  # of the lesser of a demand's rates before and after
_OVERFILL = 1 + 1e-6  # a plan may load a hop by a rounding error too much
_ROUNDING = 1e-9


class TrafficModel:
    def __init__(
        self,
        nodes: Collection[str],
        tables: NodeTables,
        network: Network,
        cells: CellsInForce,
        draining_mbps: Mapping[LinkKey, float],
    ) -> None:
        """`nodes` are short of their targets. A drained node's links work until they are idle."""
        self.tables, self.network, self.cells = tables, network, cells

        @cache
        def cell_mbps(link: LinkKey) -> float:
            at = network.link_index.get(link)
            planned = 0.0 if at is None else float(network.links.capacity_mbps[at])
            return (planned or draining_mbps.get(link, 0.0)) / network.frame.slots * _OVERFILL

        @cache
        def links_of(ends: Ends) -> list[LinkKey]:
            return list(filter(cell_mbps, ((*ends, flavor) for flavor in network.flavors)))

        self.cell_mbps, self.links_of = cell_mbps, links_of
        self.handover = Handover(nodes, tables, network, cells, lambda link: cell_mbps(link) > 0)
        self.hops: dict[Ends, Hop] = {}
        for link in self.handover.links:
            self._hop(link[:2])
        self.flows = list(self._traced(self._moving_demands(nodes)))
        self.flows_at: dict[str, list[DemandFlow]] = defaultdict(list)
        for flow in self.flows:
            for node in flow.nodes:
                self.flows_at[node].append(flow)
        self.nodes = {*nodes, *self.flows_at, *itertools.chain(*self.hops)}
        self._still_mbps = self._load_of_others()
        self._least_mbps: dict[DemandFlow, float] = {}
        self.look(self.nodes)
        self._least_mbps = {f: LEAST_KEPT * min(f.mbps, f.planned_mbps) for f in self.flows}

    def look(self, nodes: Collection[str]) -> None:
        """Takes in what these nodes have been sent, and have answered."""
        network, handover = self.network, self.handover
        handover.note_arrivals(nodes)
        for ends, hop in self.hops.items():
            if ends[0] in nodes or ends[1] in nodes:
                hop.room_mbps = -self._still_mbps[ends]
                for link in self.links_of(ends):
                    is_wired = network.links.wired[network.link_index[link]]
                    cells = network.frame.slots if is_wired else handover.cells_of(link)
                    hop.room_mbps += cells * self.cell_mbps(link)
                _cut_alike(hop.paths, hop.load_mbps - max(hop.room_mbps, 0.0))
        for flow in self.flows:
            if not (flow.is_confirmed and flow.nodes.isdisjoint(nodes)):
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
                most = (path.mbps if may_dip else -path.lack_mbps) - cuts.get(path, 0.0)
                if flow is not riser:
                    most = min(most, flow.mbps - lost_mbps[flow] - self._least_mbps[flow])
                if (cut := min(most, excess)) > 0:
                    cuts[path] += cut
                    lost_mbps[flow] += cut
                    if (excess := excess - cut) <= dust:
                        break
            else:
                return None
        return cuts

    def _hop(self, ends: Ends) -> Hop:
        if ends not in self.hops:
            self.hops[ends] = Hop(ends)
        return self.hops[ends]

    def _moving_demands(self, nodes: Iterable[str]) -> set[str]:
        """Those whose entries change, or that cross a link whose cells do."""
        names = set[str]()
        for node in nodes:
            target = self.tables.target(node)
            for had in self.tables.possible(node):
                for old, new in (had.routes, target.routes), (had.backups, target.backups):
                    names.update(name for name, _ in old.items() ^ new.items())
        for node, onward in self.hops:
            names.update(n for n, e in self.tables.target(node).routes.items() if onward in e.hops)
        return names

    def _traced(self, names: set[str]) -> Iterable[DemandFlow]:
        """A demand that has ended is left out, so its entries go at once."""
        ids, demands = self.network.nodes.ids, self.network.demands
        gateways = dict.fromkeys(ids[node] for node in np.flatnonzero(self.network.nodes.gateway))
        for name in sorted(names & demands.index.keys()):
            if asked_mbps := float(demands.rate_mbps[at := demands.index[name]]):
                sources, targets = (
                    gateways if end == GATEWAY else [ids[end]]
                    for end in (demands.source[at], demands.target[at])
                )
                flow = DemandFlow(name, sources, targets, self.tables, self.links_of, self._hop)
                _cut_alike(flow.paths, flow.mbps - asked_mbps)
                yield flow

    def _load_of_others(self) -> dict[Ends, float]:
        load_mbps: dict[Ends, float] = defaultdict(float)
        moving = {flow.demand for flow in self.flows}
        for node in {source for source, _ in self.hops}:
            for name, entry in self.tables.target(node).routes.items():
                for hop in () if name in moving else Forwarding.FromString(entry.wire).next_hops:
                    load_mbps[node, hop.node] += hop.rate_mbps
        return load_mbps


def _cut_alike(paths: list[FlowPath], excess_mbps: float) -> None:
    if excess_mbps > _ROUNDING * (total := sum(path.mbps for path in paths)) > 0:
        for path in paths:
            path.add(-path.mbps * min(1.0, excess_mbps / total))
