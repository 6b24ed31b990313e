"""A repair around *pinned* nodes, whose tables cannot be changed.

Their arcs neither gain nor lose cells, and are open to a demand only as its entries there say. What
they send comes whether it is planned or not, so it is placed first. A relay's split is only aimed
at, and under SINR barred cells are not summed up: the caller takes away what is left wrong.
"""

import math
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning.core.paths import Flows
from jrcasd.planning.index_map import IndexMap
from jrcasd.planning.optimize.guarantees.ledger import Limits
from jrcasd.planning.optimize.repair.repairer import Repairer, rates_of
from jrcasd.planning.optimize.repair.rerouting import Rates, Rerouting
from jrcasd.planning.optimize.repair.resident_schedule import ResidentSchedule
from jrcasd.planning.pinned_entries import PinnedEntries, without
from jrcasd.planning.problem import Problem
from jrcasd.planning.route_graph import Hop

_DONOR_FLOORS = (math.inf, 0.9, 0.6)  # of its rate, for the users of pinned nodes
_LEVEL_STEPS = (1.1, 1.03)  # by which the smallest share is raised
_SMALL_LOSS = 0.99  # of the throughput
_ROUNDING = 1e-9


class Pinning(NamedTuple):
    nodes: Bools
    barred: Bools  # link x channel x slot
    entries: dict[int, PinnedEntries]  # by demand

    def links_of(self, network: Network) -> Bools:
        return np.asarray(self.nodes[network.links.source] | self.nodes[network.links.target])

    def limits(self, network: Network) -> Limits:
        barred = self.barred[:, :, network.frame.reserved_slots :].reshape(len(network.links), -1)
        return Limits(self.links_of(network), np.ascontiguousarray(barred))


class PinnedRepairer(Repairer):
    def mend_around(
        self, pinning: Pinning, network: Network, rest: Plan, old: Network, whole: Plan
    ) -> Plan:
        """`rest` is valid, has the pinned cells, and is what is left of `old`'s plan `whole`."""
        self._pinning, names = pinning, IndexMap(old, network)
        self._load(network, rest, np.zeros(0, np.int64))
        self._best = self._rates = Rates(*map(names.by_demand, rates_of(Problem(old), whole)))
        arcs, demands = np.ones(len(network.links), bool), np.ones(len(network.demands), bool)
        had_mbps = np.minimum(self._rates.granted_mbps, network.demands.rate_mbps)
        # Only a repair that changes many tables anyway tries for more.
        has_lost = rest.summary.throughput_mbps < _SMALL_LOSS * had_mbps.sum()
        self._mend(arcs, demands, bool(has_lost), math.inf)
        return self.plan

    def _limits(self) -> Limits:
        return self._pinning.limits(self._schedule.data.network)

    def _rerouting(self, flows: Flows, firm_mbps: Floats, reserved: Bools) -> Rerouting:
        return _PinnedRerouting(
            self._schedule, flows, firm_mbps, self._rates, reserved, self._pinning
        )

    def _fit_cells(self, arcs: Bools, load_mbps: Floats, growing: Bools) -> None:
        pinned = self._pinning.links_of(self._schedule.data.network)
        super()._fit_cells(arcs & ~pinned, load_mbps, growing)


class _PinnedRerouting(Rerouting):
    def __init__(
        self,
        schedule: ResidentSchedule,
        flows: Flows,
        firm_mbps: Floats,
        before: Rates,
        reserved: Bools,
        pins: Pinning,
    ) -> None:
        super().__init__(schedule, flows, firm_mbps, before, reserved)
        network, graph = self._data.network, self._data.graph
        self._pins, (pinned, barred) = pins, pins.limits(network)
        self.work = self.work._replace(is_pinned=pinned, is_barred=barred)
        self._toll, self._arcs = self.work.toll.copy(), np.flatnonzero(pinned * schedule.room_mbps)
        self._hops = list(zip(*(end[self._arcs].tolist() for end in graph[:2]), strict=True))
        self.work.toll[pinned] = np.inf
        self._is_behind = ~without(network, pins.nodes).routable  # no way around
        self._is_rigid = np.zeros(len(network.demands), bool)
        for demand, entries in pins.entries.items():
            splits = (len(hops) > 1 for hops in entries.hops_mbps.values())
            self._is_rigid[demand] = bool(self._offers(demand)) or any(splits)
        self._keep_rigid_paths()

    def run(self, best: Rates, may_gain: bool) -> None:
        """A demand that a pinned table caps sets no floor for the others."""
        self._before, best = (
            each._replace(granted_mbps=each.granted_mbps * ~self._is_behind)
            for each in (self._before, best)
        )
        has_lost = (self._rates < self._had_mbps * _SMALL_LOSS)[list(self._pins.entries)].any()
        self._serve_pinned(_DONOR_FLOORS if may_gain or has_lost else _DONOR_FLOORS[:1])
        self.owed &= ~self._is_behind
        self._start_pass(np.inf)
        short = np.flatnonzero(self._rates < self._had_mbps * (1 - _ROUNDING))
        for demand in short[np.argsort(self._rates[short] / self._had_mbps[short])].tolist():
            self.work.demand_changes[demand] += 1
            self._add(demand, self._had_mbps[demand] - self._rates[demand])
        super().run(best, may_gain)
        if self._data.fair and may_gain:
            self._level_up()

    def _level_up(self) -> None:
        """No search makes up for the coarse steps of the floors, so this refines them."""
        asked, among = self._data.asked_mbps, np.flatnonzero(self.owed)
        for step in _LEVEL_STEPS:
            while True:
                share = step * (self._rates[among] / asked[among]).min(initial=1.0)
                if not 0 < share <= self._before.share:
                    break
                self._start_pass(floor := share * asked)
                self.work.effort[0] = self._whole_effort
                short = among[self._rates[among] < floor[among] * (1 - _ROUNDING)].tolist()
                if not all(self._add(each, floor[each] - self._rates[each]) for each in short):
                    break

    def _serve_pinned(self, donor_floors: tuple[float, ...]) -> None:
        asked = self._data.asked_mbps
        owed = np.maximum(self._had_mbps, self._data.fair * self._before.share * asked)
        for part in donor_floors:
            self._start_pass(part * np.maximum(self._had_mbps, self.minimal_mbps + _ROUNDING))
            self.work.effort[0] = self._whole_effort
            for demand in self._pins.entries:
                self._add_offers(demand, asked[demand])
            for demand in filter(self._is_behind.__getitem__, self._pins.entries):
                if (lack := owed[demand] - self._rates[demand]) > _ROUNDING * owed[demand]:
                    self._add(demand, lack)
        self.work.effort[0] = 0.0

    def _add(self, demand: int, amount_mbps: float, least_mbps: float | None = None) -> bool:
        if not (entries := self._pins.entries.get(demand)):
            return super()._add(demand, amount_mbps, least_mbps)
        goal_mbps, offers = self._rates[demand] + amount_mbps, self._offers(demand)

        def lack_mbps() -> float:
            lack = float(goal_mbps - self._rates[demand])
            return lack if lack > _ROUNDING * amount_mbps else 0.0

        self._add_offers(demand, goal_mbps)
        forks = {n: hops for n, hops in entries.hops_mbps.items() if len(hops) > 1}
        shut = {(node, hop) for node, hops in forks.items() for hop in hops}
        if lack_mbps():
            self._add_without(demand, lack_mbps(), least_mbps, shut | offers.keys())
        for node, hops in forks.items() if self._is_behind[demand] else ():
            part = lack_mbps() / sum(hops.values())
            for hop in (hop for hop in hops if part and (node, hop) not in offers):
                others = {(node, other) for other in hops if other != hop}
                self._add_without(demand, part * hops[hop], None, others | offers.keys())
        return not lack_mbps()

    def _offers(self, demand: int) -> dict[Hop, float]:
        sources = self._data.problem.ends(self._data.network.demands.source[demand])
        own = self._pins.entries[demand].hops_mbps
        return {(n, hop): mbps for n in own if n in sources for hop, mbps in own[n].items()}

    def _add_offers(self, demand: int, goal_mbps: float) -> None:
        graph, offers = self.work.link_loads.graph, self._offers(demand)
        for hop, offered in offers.items():
            flows = self._paths.flows
            first = flows.arcs[flows.start[:-1]]
            own = (flows.commodity == demand) & (graph.tail[first] == hop[0])
            placed = flows.mbps[own & (graph.head[first] == hop[1])].sum()
            lack = min(offered - placed, goal_mbps - self._rates[demand])
            if lack > _ROUNDING * offered:
                usual, graph.source[demand] = graph.source[demand], hop[0]
                self._add_without(demand, lack, None, offers.keys() - {hop})
                graph.source[demand] = usual

    def _add_without(
        self, demand: int, amount_mbps: float, least_mbps: float | None, shut: set[Hop]
    ) -> None:
        entries, pinned = self._pins.entries[demand], self._pins.nodes
        is_open = [
            (not pinned[node] or hop in entries.hops_mbps.get(node, ()))
            and (not pinned[hop] or hop in entries.hops_mbps)
            and (hop, node) not in entries.possible
            and (node, hop) not in shut
            for node, hop in self._hops
        ]
        arcs = self._arcs[np.array(is_open, bool)]
        self.work.toll[arcs] = self._toll[arcs]
        super()._add(demand, amount_mbps, least_mbps)
        self.work.toll[arcs] = np.inf
        self._keep_rigid_paths()

    def _keep_rigid_paths(self) -> None:
        """A path that a pinned node feeds, or splits for, cannot give way by itself."""
        flows = self._paths.flows
        rigid = self._is_rigid[flows.commodity] & flows.crossing(self.work.is_pinned)
        self.work.path_floor_mbps[np.flatnonzero(rigid)] = np.inf
