"""Keeps every demand's backups, and restores those that a change has broken.

1. A hop that carries nearly all of a demand gets a backup, if need be at the cost of others' rates.
2. Where its sender's only way out leads back upstream, a part of the demand takes a second path.
3. Other nodes with one next hop get a backup if idle cells allow, unless they carry very little.
4. Idle cells go to the hops that would carry more after a loss. Traffic may take these back, but
   not the last cell of a backup.

Invariant: between repairs, each demand's backups are sound for the paths that `routes_of` makes of
its flows. Only demands whose hops or backups have changed are looked at.
"""

from collections import Counter
from graphlib import CycleError
from itertools import chain
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, marked
from jrcasd.model.plan import Path, Plan
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.loops import without_loops
from jrcasd.planning.optimize.finishing import DUST
from jrcasd.planning.optimize.repair.detours import Detours, Flow
from jrcasd.planning.optimize.repair.headroom import (
    Shifts,
    hop_keys,
    shifts_of,
    worst_shift_mbps,
)
from jrcasd.planning.optimize.repair.rerouting import Rerouting
from jrcasd.planning.optimize.repair.resident_schedule import ResidentSchedule
from jrcasd.planning.route_graph import Hop, RouteGraph

_NEARLY_ALL, _WORTH_AN_ENTRY = 0.9, 0.05  # of a demand's rate, on one hop
_MOST_PASSES = 8  # a donor can lose a path, and then needs another look


class _Known(NamedTuple):
    hops: frozenset[Hop]
    backups: tuple[Hop, ...]
    shifts: Shifts

    @staticmethod
    def of(route: RouteGraph) -> "_Known":
        return _Known(_hops_of(route), route.backups, shifts_of(route))


class Protection:
    def __init__(self, data: ProblemData, plan: Plan) -> None:
        self._known: dict[int, _Known] = {}
        self._users: Counter[Hop] = Counter()
        self._gateways = data.problem.gateways
        # Demands to try again: at once, when there is more room, and when there are new ways.
        self._untried: set[int] = set()
        self._short_of_room: set[int] = set()
        self._exposed: set[int] = set()
        self._usable = data.problem.usable
        for demand, route in enumerate(plan.routes):
            if route.paths or route.backups:
                graph = RouteGraph(route.paths, _targets(data, demand))
                graph.keep(route.backups)
                self._note(demand, _Known.of(graph)._replace(backups=route.backups))
                is_sound = graph.backups == route.backups and data.network.policy.protect
                if graph.exposed or not (route.backups and is_sound):
                    self._untried.add(demand)

    def backups(self, demand: int) -> tuple[Hop, ...]:
        return self._known[demand].backups if demand in self._known else ()

    def reserved(self, schedule: ResidentSchedule) -> Bools:
        """The arcs whose cells are behind a backup."""
        return _arcs_of(schedule.data, list(self._users)) & (schedule.room_mbps > 0)

    def restore(
        self, schedule: ResidentSchedule, rerouting: Rerouting, demands: Bools, may_gain: bool
    ) -> tuple[Bools, Bools]:
        """After `rerouting` has run, for a change that concerns these demands.

        Returns the demands that it has looked at, and the arcs that may need more or fewer cells.
        """
        data, changes = schedule.data, rerouting.work.demand_changes
        self._schedule, self._work = schedule, rerouting.work
        self._detours = Detours(
            data, rerouting.work, np.maximum(rerouting.minimal_mbps, rerouting.firm_mbps)
        )
        self._work.is_reserved[:] = self.reserved(schedule)  # some may have gone to the starving
        needed = self._work.link_loads.needed
        np.maximum(needed, self._work.is_reserved, out=needed)
        self._dead = self._without_cells()
        retried, seen, hops = self._to_retry(may_gain), marked([], len(demands)), set[Hop]()
        due = demands | (changes > 0) | marked(list(retried), len(demands))
        for passes_left in reversed(range(_MOST_PASSES)):
            looked_at = changes.copy()
            for demand in np.flatnonzero(due).tolist():
                looked_at[demand] = changes[demand]
                hops |= self._look_at(demand, demand in retried, passes_left > 0)
            seen, due, retried = seen | due, changes != looked_at, set()
        abandoned = self._work.is_reserved & ~self.reserved(schedule)
        return seen, _arcs_of(data, list(hops)) | abandoned

    def headroom_mbps(self, schedule: ResidentSchedule, arcs: Bools, load_mbps: Floats) -> Floats:
        """By arc, for these: what it would carry on top after the worst single loss."""
        data, more_mbps = schedule.data, np.zeros(len(arcs))
        if data.network.policy.protect:
            keys = hop_keys(data.graph.tail[arcs], data.graph.head[arcs])
            more_mbps[arcs] = worst_shift_mbps([each.shifts for each in self._known.values()], keys)
        unloaded_mbps = np.maximum(more_mbps, data.cell_mbps) * self.reserved(schedule)
        return np.where(load_mbps > 0, more_mbps, unloaded_mbps)

    def _to_retry(self, may_gain: bool) -> set[int]:
        problem, dead = self._schedule.data.problem, self._dead
        demands, self._untried = self._untried, set()
        if not np.array_equal(problem.gateways, self._gateways):
            demands |= self._known.keys()
        was_usable = np.pad(self._usable, (0, len(problem.usable) - len(self._usable)))
        if (problem.usable & ~was_usable).any():
            demands |= self._exposed
        if may_gain:
            demands |= self._short_of_room
        if dead:
            demands |= {at for at, each in self._known.items() if not dead.isdisjoint(each.backups)}
        self._gateways, self._usable = problem.gateways, problem.usable
        return demands

    def _without_cells(self) -> set[Hop]:
        graph, is_alive = self._schedule.data.graph, self._work.is_reserved
        alive = zip(graph.tail[is_alive].tolist(), graph.head[is_alive].tolist(), strict=True)
        return self._users.keys() - alive

    def _look_at(self, demand: int, is_retried: bool, may_slow: bool) -> set[Hop]:
        """Returns the hops and backups that came or went, or all if it had no backups before."""
        old, route = self._known.get(demand), self._route(demand)
        if self._schedule.data.network.policy.protect:
            route.keep(each for each in self.backups(demand) if each not in self._dead)
            if is_retried or not old or (old.hops, old.backups) != (_hops_of(route), route.backups):
                route = self._protected(demand, route, may_slow)
                is_exposed = bool(route.exposed)
                is_short = is_exposed and (self._detours.is_short_of_room or not may_slow)
                (self._exposed.add if is_exposed else self._exposed.discard)(demand)
                (self._short_of_room.add if is_short else self._short_of_room.discard)(demand)
        self._note(demand, new := _Known.of(route))
        had, has = set(chain(*old[:2])) if old else set(), set(chain(*new[:2]))
        return had | has if is_retried and not (old and old.backups and new.backups) else had ^ has

    def _protected(self, demand: int, route: RouteGraph, may_slow: bool) -> RouteGraph:
        """Old backups stay, unless they stand in the way of one that the demand depends on."""
        detours, data = self._detours, self._schedule.data
        is_prescribed = data.graph.path_start[demand] < data.graph.path_start[demand + 1]
        may_split = may_slow and not (data.single_path[demand] or is_prescribed)
        hopeless, is_fresh = set[Hop](), not route.backup
        while hop := self._back_up_heavy_hops(route, hopeless, may_slow):
            if _hops_of(bare := self._route(demand)) != _hops_of(route):
                return route  # it has lost a path as a donor, and gets another look
            if not is_fresh and detours.can_back_up(bare, hop):
                route, is_fresh = bare, True
                continue
            hopeless.add(hop)
            if may_split and detours.split(demand, bare, hop, self._flows(demand)):
                backups, route, is_fresh = route.backups, self._route(demand), False
                route.keep(backups)
        for hop in route.sole_hops:
            if hop[0] not in route.backup and route.part_on(hop) >= _WORTH_AN_ENTRY:
                detours.back_up(route, hop, may_slow=False)
        return route

    def _back_up_heavy_hops(
        self, route: RouteGraph, hopeless: set[Hop], may_slow: bool
    ) -> Hop | None:
        """Stops at a hop that gets no backup, and whose loss would silence the demand."""
        for hop in route.sole_hops:
            is_heavy = route.part_on(hop) >= _NEARLY_ALL
            is_due = is_heavy and hop[0] not in route.backup and hop not in hopeless
            if is_due and not self._detours.back_up(route, hop, may_slow) and hop in route.exposed:
                return hop
        return None

    def _flows(self, demand: int) -> list[Flow]:
        """In the order, and with the threshold, of `paths_of`."""
        pool, graph, flows = self._work.link_loads.pool, self._schedule.data.graph, []
        path, dust = int(pool.first[demand]), DUST * self._work.link_loads.rate_mbps[demand]
        while path >= 0:
            if pool.mbps[path] > dust:
                arcs = pool.arcs[pool.start[path] : pool.start[path + 1]]
                nodes = [int(graph.tail[arcs[0]]), *graph.head[arcs].tolist()]
                flows.append(Flow(path, nodes, arcs.tolist()))
            path = int(pool.following[path])
        return flows[::-1]

    def _route(self, demand: int) -> RouteGraph:
        mbps, targets = self._work.link_loads.pool.mbps, _targets(self._schedule.data, demand)
        paths = [Path(tuple(flow.nodes), float(mbps[flow.path])) for flow in self._flows(demand)]
        try:
            return RouteGraph(paths, targets)
        except CycleError:
            return RouteGraph(without_loops([paths])[0], targets)

    def _note(self, demand: int, known: _Known) -> None:
        self._users.update(known.backups)
        for hop in self.backups(demand):
            self._users[hop] -= 1
            if not self._users[hop]:
                del self._users[hop]
        self._known[demand] = known


def _hops_of(route: RouteGraph) -> frozenset[Hop]:
    return frozenset((node, hop) for node, hops in route.hops.items() for hop in hops)


def _targets(data: ProblemData, demand: int) -> set[int]:
    return set(data.problem.ends(int(data.network.demands.target[demand])).tolist())


def _arcs_of(data: ProblemData, hops: list[Hop]) -> Bools:
    keys = hop_keys(*np.array(hops, np.int64).reshape(-1, 2).T)
    return np.isin(hop_keys(data.graph.tail, data.graph.head), keys)
