"""One demand during a transition: rates on its old paths and its new ones, and their entries.

Entries change from the target backwards (Francois and Bonaventure, 2007). A node that gets none of
the demand's packets takes its planned entry first, and one that still gets some keeps its old
entry.
"""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, field

from jrcas.v1.mesh_service_pb2 import Forwarding, NextHop
from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.node_table import Entry, Table
from jrcasd.control.rollout.transition.paths import (
    ROUNDING,
    Ends,
    Rates,
    has_loop,
    pushed,
    rates_of,
    take,
    taken_paths,
    untangled,
)
from jrcasd.control.rollout.transition.tables import NodeTables

LEAST_KEPT = 0.1  # of the lesser of a demand's rates before and after


@dataclass(eq=False)
class Hop:
    """All links from one node to another."""

    ends: Ends
    room_mbps: float = 0.0
    load_mbps: float = 0.0
    paths: "list[FlowPath]" = field(default_factory=list)

    @property
    def unclaimed_mbps(self) -> float:
        """The room that is idle, or carries what the plan does not have."""
        return self.room_mbps - sum(min(path.mbps, path.planned_mbps) for path in self.paths)


@dataclass(eq=False)
class FlowPath:
    flow: "DemandFlow"
    hops: list[Hop]
    planned_mbps: float
    mbps: float = 0.0
    peak_mbps: float = 0.0  # the most that tables in force may still send

    @property
    def lack_mbps(self) -> float:
        """Negative where it has more than is planned."""
        lack = self.planned_mbps - self.mbps
        return lack if abs(lack) > self.flow.dust_mbps else 0.0

    def add(self, mbps: float) -> None:
        self.flow.add(mbps)
        self.mbps += mbps
        self.peak_mbps = max(self.peak_mbps, self.mbps)
        for hop in self.hops:
            hop.load_mbps += mbps


class DemandFlow:
    """One that was not traced has no nodes, and so no entries to change."""

    def __init__(self, demand: str, tables: NodeTables, is_alive: Callable[[Ends], object]) -> None:
        self.demand, self._tables, self._is_alive = demand, tables, is_alive
        self.nodes: set[str] = set()
        self.paths: list[FlowPath] = []
        self.mbps = self.planned_mbps = self.dust_mbps = 0.0
        self.sure_mbps = 0.0  # the least that tables in force may send
        self.least_mbps = self.most_mbps = 0.0  # that it may have on the way
        self.forks = False  # at a relay
        self.is_confirmed = False  # the rates are in force
        self.is_unseen = self.has_news = True  # by `look`, and for the goals of its nodes
        self._confirmed_mbps, self._may_loop = 0.0, False
        self._sources: list[str] = []
        self._targets: Container[str] = ()
        self._planned: dict[str, tuple[Entry | None, Entry | None]] = {}  # with the backup
        self._template, self._next_hops = Forwarding(), dict[str, NextHop]()
        self._entries: dict[str, Entry] | None = None
        self._reached: set[str] = set()
        self._unchanged: dict[str, Entry] = {}
        self._is_broken = False  # by a lost link

    @property
    def is_as_planned(self) -> bool:
        return not any(path.lack_mbps for path in self.paths)

    def trace(self, sources: list[str], targets: set[str], hop_at: Callable[[Ends], Hop]) -> None:
        """As much as fits of what is sent now counts as being on planned paths."""
        tables, self._targets = self._tables, targets
        self._sources = [
            node
            for node in sources
            if any(self.demand in t.routes for t in (*tables.possible(node), tables.target(node)))
        ]
        sent, planned = self._rates(tables.latest), self._rates(tables.target)
        for ends, mbps in taken_paths(planned, self._sources, targets):
            self.add_path(list(map(hop_at, ends)), mbps, take(sent, ends))
        for ends, mbps in taken_paths(sent, self._sources, targets):
            self.add_path(list(map(hop_at, ends)), 0.0, mbps)
        self._planned = {node: self._in_target(node) for node in self.nodes}
        # What a lost link drops is gone anyway, so nodes that the repair leaves alone hear nothing.
        for node, (entry, _) in self._planned.items() if self._is_broken else ():
            if entry and entry == tables.latest(node).routes.get(self.demand):
                self._unchanged[node] = entry
        onward = {hop.ends for path in self.paths for hop in path.hops[1:]}
        self.forks, self._may_loop = len(onward) > len(dict(onward)), has_loop(onward)

    def add_path(self, hops: list[Hop], planned_mbps: float, mbps: float) -> None:
        self.paths.append(path := FlowPath(self, hops, planned_mbps))
        path.add(mbps)
        for hop in hops:
            hop.paths.append(path)
        self.planned_mbps += planned_mbps
        self.sure_mbps = self._confirmed_mbps = self.mbps
        self.dust_mbps = ROUNDING * max(self.mbps, self.planned_mbps)

    def set_limits(self) -> None:
        """Once, when its rate is cut to what really arrives."""
        if not self.most_mbps:
            self.least_mbps = LEAST_KEPT * min(self.mbps, self.planned_mbps)
            self.most_mbps = max(self.mbps, self.planned_mbps)

    def is_outdated(self, node: str) -> bool:
        return self._planned[node] != self._in_target(node)

    def add(self, mbps: float) -> None:
        self.mbps += mbps
        self.sure_mbps = min(self.sure_mbps, self.mbps)
        self.is_confirmed, self._entries = False, None
        self.is_unseen = self.has_news = True

    def look(self, cells: CellsInForce) -> None:
        """Takes in what the nodes have answered."""
        entries, was = self._with_traffic(), (self._reached, self.is_confirmed)
        self._reached = cells.reached_from(self._sources, self.demand, by_backups=False)
        unsettled = [node for node in {*entries, *self._sources} if not self._has(node, entries)]
        self.is_confirmed, self.is_unseen = not unsettled, False
        self.has_news |= was != (self._reached, self.is_confirmed)
        self.has_news |= not all(map(self._tables.is_busy, unsettled))
        if self.is_confirmed:
            self.sure_mbps = self._confirmed_mbps = self.mbps
            for path in self.paths:
                path.peak_mbps = path.mbps

    def is_prepared(self, path: FlowPath) -> bool:
        """Whether each node after the first would pass its packets on, or deliver them."""
        ends = [*(hop.ends for hop in path.hops[1:]), (path.hops[-1].ends[1], None)]
        return all(
            (entry := table.routes.get(self.demand)) and (not onward or onward in entry.hops)
            for node, onward in ends
            if self.nodes and node not in self._with_traffic()
            for table in self._tables.possible(node)
        )

    def entry(self, node: str, cells: CellsInForce) -> Entry | None:
        """What the node is to have now."""
        had, new = self._tables.latest(node).routes.get(self.demand), self._with_traffic().get(node)
        if had and not all(self._is_alive((node, hop)) for hop in had.hops):
            had = None
        if had and self._must_wait(node):
            return had
        if had and new and had.hops != new.hops:
            added = (hop for hop in new.hops if hop not in had.hops)
            return had if any(cells.leads_to(node, self.demand, hop) for hop in added) else new
        if new or node in self._sources:
            return new
        if had and node in self._reached:
            return had
        return self._tables.target(node).routes.get(self.demand)

    def _must_wait(self, node: str) -> bool:
        """A source slows down first, or a fork would put what one way has lost on the other."""
        is_slowing = self.forks and self.mbps < self._confirmed_mbps - self.dust_mbps
        if not is_slowing or node in self._sources or node not in self._reached:
            return False
        return not all(self._has(source, self._with_traffic()) for source in self._sources)

    def _has(self, node: str, entries: dict[str, Entry]) -> bool:
        tables = self._tables.possible(node) if self._tables.takes_part(node) else ()
        return all(table.routes.get(self.demand) == entries.get(node) for table in tables)

    def _in_target(self, node: str) -> tuple[Entry | None, Entry | None]:
        target = self._tables.target(node)
        return target.routes.get(self.demand), target.backups.get(self.demand)

    def _with_traffic(self) -> dict[str, Entry]:
        if self._entries is None and (self.is_as_planned or not self.nodes):
            self._entries = {node: entry for node, (entry, _) in self._planned.items() if entry}
        elif self._entries is None:
            paths = [
                ([h.ends for h in p.hops], p.mbps) for p in self.paths if p.mbps > self.dust_mbps
            ]
            rates = rates_of(untangled(paths) if self._may_loop else paths)
            self._entries = {node: self._entry_with(node, own) for node, own in rates.items()}
            self._entries |= self._unchanged
        return self._entries

    def _entry_with(self, node: str, rates: dict[str, float]) -> Entry:
        """A relay only splits by its rates, so an entry in proportion saves it a table."""
        for table in self._tables.latest(node), self._tables.target(node):
            if (known := table.routes.get(self.demand)) and set(known.hops) == rates.keys():
                hops = Forwarding.FromString(known.wire).next_hops
                parts = [hop.rate_mbps / rates[hop.node] for hop in hops]
                parts += [1.0] * (node in self._sources)
                if not parts or math.isclose(min(parts), max(parts), rel_tol=ROUNDING):
                    return known
        message = self._template
        del message.next_hops[:]
        for onward, mbps in sorted(rates.items()):
            message.next_hops.append(self._next_hops[onward])
            message.next_hops[-1].rate_mbps = mbps
        return Entry.of(message)

    def _rates(self, table_of: Callable[[str], Table]) -> Rates:
        """What these tables send, with nodes failing over as they do by themselves."""
        splits: Rates = {}
        offered_mbps, ahead = {}, list(self._sources)
        while ahead:
            if (node := ahead.pop()) in splits:
                continue
            usual = self._hops_in(table_of(node).routes)
            own = {hop: mbps for hop, mbps in usual.items() if mbps and self._is_alive((node, hop))}
            self._is_broken |= len(own) < len(usual)
            if not own and node not in self._targets:
                spare = self._hops_in(table_of(node).backups)
                own = dict.fromkeys([hop for hop in spare if self._is_alive((node, hop))][:1], 1.0)
            if node in self._sources:
                offered_mbps[node] = sum(usual.values())
            splits[node] = own
            ahead += [*usual, *own]
        self.nodes |= splits.keys()
        return pushed(splits, offered_mbps)

    def _hops_in(self, entries: dict[str, Entry]) -> dict[str, float]:
        if self.demand not in entries:
            return {}
        message = Forwarding.FromString(entries[self.demand].wire)
        self._template.CopyFrom(message)
        self._next_hops |= {hop.node: hop for hop in message.next_hops}
        return {hop.node: hop.rate_mbps for hop in message.next_hops}
