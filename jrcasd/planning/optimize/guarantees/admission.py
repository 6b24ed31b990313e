"""Admission control: guarantees claim paths and cells one at a time, each whole or not at all.

Each first claims what its demand already has, and then cheapest paths. It may eject any traffic but
what an earlier one has claimed, and a failure is undone. Invariant: the claimed rates fit the
cells, and each path of a demand with a delay limit keeps it on fixed cells alone. A greedy method
of our own, at up to `_TRIES` shortest paths for each guarantee.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints, any_in_row, marked
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.core.paths import NO_FLOWS, Flows
from jrcasd.planning.core.problem_data import Graph, ProblemData
from jrcasd.planning.core.shortest_paths import ArcCosts, Tree, cheapest_path, new_tree
from jrcasd.planning.missed_guarantees import has_wire
from jrcasd.planning.optimize.guarantees.ledger import CellLedger
from jrcasd.planning.optimize.guarantees.timing import Timetables, Timing
from jrcasd.planning.optimize.warm_start import joins_its_ends

_TRIES = 12
_THINNEST = 1 / 256  # of a guarantee, for one path
_ROUNDING = 1e-7
_TOKEN = 1e-3  # of a cell: what a demand claims that has a delay limit and no guaranteed rate
# Against 1 for a new cell: airtime in itself, a cell that other traffic has, and a hop with fixed
# cells, which a delay limit may be able to share.
_AIRTIME, _HELD_CELL, _TIMED_HOP, _WIRE = 0.3, 0.6, 0.5, 0.01
_SLOWEST = 4.0  # times a typical link: other traffic has little use for a slow link's cells

_Rates: TypeAlias = dict[tuple[int, ...], float]  # by path


class Admitted(NamedTuple):
    flows: Flows  # of all traffic. Only the claimed part is sure to fit.
    claimed_mbps: Floats  # by path
    prescribed: dict[int, Ints]  # for the commodities that must keep to one path


def in_turn(data: ProblemData, is_kept: Bools | None = None) -> list[int]:
    """The commodities with a guarantee: by priority, those that are kept, and the small."""
    demands, is_routed = data.network.demands, data.asked_mbps > 0
    owed = np.flatnonzero(demands.has_guarantee[data.demands] & is_routed)
    at = data.demands[owed]
    is_new = np.zeros(len(at), bool) if is_kept is None else ~is_kept[at]
    order = np.lexsort((demands.guaranteed_mbps[at], is_new, -1.0 * demands.priority[at]))
    return list(owed[order].tolist())


class Admission:
    def __init__(self, ledger: CellLedger, flows: Flows, known: Timetables | None = None) -> None:
        """`flows` are those of the ledger's cells, or were before a change."""
        data = self._data = ledger.data
        self.ledger, self.timing, self._flows = ledger, Timing(ledger, known or {}), flows
        demands, frame = data.network.demands, data.network.frame
        limit_slots = demands.max_delay_ms[data.demands] * 1000 / frame.slot_microseconds
        self._limit_slots = np.floor(limit_slots * (1 + _ROUNDING))
        self._guaranteed_mbps, self._top_mbps = demands.guaranteed_mbps[data.demands], 0.0
        self._is_wire = data.network.links.wired[data.links]
        self._claims: dict[int, _Rates] = {}
        self._had: dict[int, _Rates] = defaultdict(dict)
        is_sound = joins_its_ends(data.graph, flows) & ~flows.crossing(ledger.occupancy.held == 0)
        own = flows.only(is_sound & demands.has_guarantee[data.demands][flows.commodity])
        own = own.only(np.argsort(-own.mbps, kind="stable"))
        for commodity, path, mbps in _listed(own):
            self._had[commodity][path] = self._had[commodity].get(path, 0.0) + mbps

    @property
    def kept(self) -> list[int]:
        return list(self._claims)

    def keep(self, commodity: int) -> bool:
        """Only if no path and no cell must change for it."""
        return self._claim(commodity, may_take=False)

    def admit(self, commodity: int) -> bool:
        return self._claim(commodity, may_take=True)

    def least_mbps(self, commodity: int, top_mbps: float) -> float:
        """What it claims, beside a guarantee of `top_mbps`."""
        data, mbps = self._data, self._guaranteed_mbps[commodity]
        mbps = mbps or min(data.asked_mbps[commodity], _TOKEN * self._typical_cell_mbps)
        return float(max(mbps, data.ratio * top_mbps))

    def result(self) -> Admitted:
        """A demand keeps what it had beyond its claim, on the paths that it may take."""
        data, rows, prescribed = self._data, [], {}
        for commodity, claims in self._claims.items():
            had = self._had[commodity]
            if data.single_path[commodity] or np.isfinite(self._limit_slots[commodity]):
                prescribed[commodity] = np.array(max(claims, key=claims.__getitem__))
                allowed = set(map(self._nodes, claims))
                had = {path: mbps for path, mbps in had.items() if self._nodes(path) in allowed}
            spare = max(data.asked_mbps[commodity] - sum(claims.values()), 0.0)
            for path in claims | had:
                claimed = claims.get(path, 0.0)
                more = min(max(had.get(path, 0.0) - claimed, 0.0), spare)
                spare -= more
                if claimed + more > 0:
                    rows.append((commodity, path, claimed + more, claimed))
        others = self._flows.only(~marked(self.kept, len(data.demands))[self._flows.commodity])
        claimed_mbps = np.r_[np.zeros(len(others.mbps)), [row[3] for row in rows]]
        return Admitted(others.joined(_flows([row[:3] for row in rows])), claimed_mbps, prescribed)

    def _claim(self, commodity: int, may_take: bool) -> bool:
        """Under a fairness ratio, a larger guarantee raises the others with it."""
        top_mbps, mark = max(self._top_mbps, self._guaranteed_mbps[commodity]), self.ledger.mark()
        raised = self.kept if self._data.ratio and top_mbps > self._top_mbps else []
        for each in commodity, *raised:
            if not self._raise(each, self.least_mbps(each, top_mbps), may_take):
                self.ledger.undo(mark)
                return False
        self._top_mbps = top_mbps
        return True

    def _raise(self, commodity: int, goal_mbps: float, may_take: bool) -> bool:
        if goal_mbps > self._data.asked_mbps[commodity] * (1 + _ROUNDING):
            return False
        ledger, start, is_single = (
            self.ledger,
            self.ledger.mark(),
            self._data.single_path[commodity],
        )
        had, claims = self._had[commodity], self._claims.get(commodity, {})
        for path, mbps in had.items():
            if is_single and self._nodes(path) != self._nodes(next(iter(claims or had))):
                continue
            arcs, lack, mark = np.array(path), self._lack(commodity, goal_mbps), ledger.mark()
            mbps = min(lack, mbps - claims.get(path, 0.0), ledger.slack_mbps(arcs))
            if mbps > 0 and self._push(commodity, arcs, mbps, mbps, may_take) is not None:
                ledger.undo(mark)
        if may_take and self._lack(commodity, goal_mbps):
            if is_single and claims:
                lack = self._lack(commodity, goal_mbps)
                return self._push(commodity, np.array(next(iter(claims))), lack, lack, True) is None
            ledger.undo(start if is_single else ledger.mark())
            self._route(commodity, goal_mbps)
        return not self._lack(commodity, goal_mbps)

    def _lack(self, commodity: int, goal_mbps: float) -> float:
        lack = goal_mbps - sum(self._claims.get(commodity, {}).values())
        return lack if lack > _ROUNDING * goal_mbps else 0.0

    def _route(self, commodity: int, goal_mbps: float) -> None:
        """Each failure closes an arc."""
        ledger, limit, by_hops = self.ledger, self._limit_slots[commodity], False
        is_open, is_single = self._is_open.copy(), self._data.single_path[commodity]
        for _ in range(_TRIES):
            if not (lack := self._lack(commodity, goal_mbps)):
                return
            least = lack if is_single else min(lack, _THINNEST * goal_mbps)
            arcs = self._cheapest(commodity, lack, is_open, by_hops)
            # No wire may have room for all.
            arcs = arcs if len(arcs) else self._cheapest(commodity, least, is_open, by_hops)
            if not len(arcs):
                return
            if len(self._radio_hops(arcs)) >= max(limit, 1):
                if by_hops:
                    return
                by_hops = True
                continue
            mark = ledger.mark()
            if (blocked := self._push(commodity, arcs, lack, least, True)) is not None:
                is_open[blocked] = False
                if self._lack(commodity, goal_mbps) == lack:
                    ledger.undo(mark)
                elif (slack := min(ledger.slack_mbps(arcs), self._lack(commodity, goal_mbps))) > 0:
                    self._push(commodity, arcs, slack, slack, False)

    def _push(
        self, commodity: int, arcs: Ints, mbps: float, least_mbps: float, may_take: bool
    ) -> int | None:
        """In parts that halve, down to the least. Returns the arc that has no room for all."""
        ledger, limit, part = self.ledger, self._limit_slots[commodity], mbps
        if np.isfinite(limit):
            blocked = self.timing.meet(self._radio_hops(arcs), int(limit), may_take)
            if blocked is not None:
                return blocked
        while mbps > 0:
            part, mark = min(part, mbps), ledger.mark()
            if (blocked := ledger.carry(arcs, part)) is None:
                self._note(commodity, tuple(arcs.tolist()), part)
                mbps -= part
                continue
            ledger.undo(mark)
            if part <= least_mbps:
                return blocked
            part = max(part / 2, least_mbps)
        return None

    def _note(self, commodity: int, path: tuple[int, ...], mbps: float) -> None:
        claims, old = self._claims, self._claims.get(commodity, {})
        restore = partial(claims.update, {commodity: old})
        self.ledger.on_undo(restore if old else partial(claims.pop, commodity))
        claims[commodity] = old | {path: old.get(path, 0.0) + mbps}

    def _cheapest(self, commodity: int, mbps: float, is_open: Bools, by_hops: bool) -> Ints:
        data, ledger, held = self._data, self.ledger, self.ledger.occupancy.held
        cell_mbps = np.where(is_open, data.cell_mbps, 1.0)
        mbps = max(mbps, _ROUNDING * self._typical_cell_mbps)  # a divisor
        airtime = np.where(self._is_wire, _WIRE, 1.0 if by_hops else data.footprint)
        per_path = np.zeros(data.arcs)
        if by_hops:
            per_path, airtime = airtime, airtime * _ROUNDING
        elif np.isfinite(limit := self._limit_slots[commodity]):
            new = np.where(ledger.fixed_count, _TIMED_HOP, np.where(held, _HELD_CELL, 1.0))
            slowness = np.minimum(self._typical_cell_mbps / cell_mbps, _SLOWEST)
            per_path = airtime * (new + slowness) * data.network.frame.slots / max(limit, 1)
        per_mbps = np.where(is_open, per_path / mbps + _AIRTIME * airtime / cell_mbps, np.inf)
        missing = np.where(self._is_wire, np.inf, (1 - _HELD_CELL) * airtime)
        costs = ArcCosts(per_mbps, _HELD_CELL * airtime, missing, ledger.load_mbps, cell_mbps, held)
        return self._tree.path[: _search(data.graph, costs, self._tree, commodity, mbps)].copy()

    def _radio_hops(self, arcs: Ints) -> list[int]:
        return list(arcs[~self._has_wire[arcs]].tolist())

    def _nodes(self, path: tuple[int, ...]) -> tuple[int, ...]:
        return (self._data.graph.tail[path[0]], *self._data.graph.head[list(path)])

    @cached_property
    def _has_wire(self) -> Bools:
        return has_wire(self._data.network, self._data.links)

    @cached_property
    def _is_open(self) -> Bools:
        occupancy = self.ledger.occupancy
        is_usable = any_in_row(occupancy.allowed) | (self._is_wire & (occupancy.held > 0))
        return np.asarray(is_usable & ~self.ledger.pinned)

    @cached_property
    def _typical_cell_mbps(self) -> float:
        return float(np.median(self._data.cell_mbps[self._data.problem.usable[self._data.links]]))

    @cached_property
    def _tree(self) -> Tree:
        return new_tree(self._data)


def _listed(flows: Flows) -> Iterable[tuple[int, tuple[int, ...], float]]:
    arcs, start = flows.arcs.tolist(), flows.start.tolist()
    paths = (tuple(arcs[start[at] : start[at + 1]]) for at in range(len(flows.mbps)))
    return zip(flows.commodity.tolist(), paths, flows.mbps.tolist(), strict=True)


def _flows(rows: list[tuple[int, tuple[int, ...], float]]) -> Flows:
    if not rows:
        return NO_FLOWS
    commodity, paths, mbps = zip(*rows, strict=True)
    start, arcs = np.cumsum([0, *map(len, paths)]), np.concatenate(paths).astype(np.int32)
    return Flows(np.array(commodity), start, arcs, np.array(mbps))


@kernel
def _search(graph: Graph, costs: ArcCosts, tree: Tree, commodity: int, mbps: float) -> int:
    return cheapest_path(graph, costs, tree, commodity, mbps, np.inf)
