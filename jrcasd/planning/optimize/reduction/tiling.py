"""A long frame, planned as a short one that repeats.

A move prices every cell, and a plan takes about a move for each, so a search grows with the square
of the frame. The price is that a link's airtime comes in steps of one short slot. Invariant: a cell
of the short frame carries no more than its repeats do, so its plans stay valid.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from jrcasd.model.arrays import Ints
from jrcasd.model.plan import Path, Plan, Schedule
from jrcasd.planning.assemble import summary_of
from jrcasd.planning.missed_guarantees import with_guarantees
from jrcasd.planning.plan_size import MOST_CELLS
from jrcasd.planning.problem import Problem

# The short frame has about this many cells, and more for many demands if the nodes' tables allow.
_SHORT_CELLS, _LEAST_SLOTS, _MOST_NODE_CELLS = 8192, 128, 4_000_000
_SLOTS_PER_DEMAND = 4, 16  # at least, and at most


def tiling_of(problem: Problem) -> "Tiling | None":
    """None for a frame that is short enough."""
    network, frame = problem.network, problem.network.frame
    channels, tables = len(network.channel_ids), network.nodes.max_cells
    least, most = (each * len(problem.routed) for each in _SLOTS_PER_DEMAND)
    affordable = _MOST_NODE_CELLS // max(len(network.nodes) * channels, 1)
    slots = max(_SHORT_CELLS // channels, _LEAST_SLOTS, least, min(most, affordable))
    if (repeats := frame.usable_slots // slots) < 2:
        return None
    if tables.any():  # they are divided too
        repeats = min(repeats, max(int(tables[tables > 0].min()) // _LEAST_SLOTS, 1))
    # Best is a count that divides the frame.
    repeats = min(
        range(repeats, repeats // 2, -1),
        key=lambda count: frame.usable_slots % count + -frame.slots % count,
    )
    period = frame.usable_slots // repeats
    if tables.all():  # a slot for each cell that they hold is enough
        period = min(period, max(int((tables // repeats).sum()) // 2, 1))
    # The short frame's reserved slots do not come between its repeats, so radios retune in a pause.
    pause = int((network.retune_slots * ~network.static_radios).max(initial=0))
    if period == frame.usable_slots or pause > period // 4:
        return None
    return Tiling(problem, repeats, period, pause)


class Tiling:
    def __init__(self, problem: Problem, repeats: int, period: int, pause: int) -> None:
        network, frame, demands = problem.network, problem.network.frame, problem.network.demands
        self._problem, self._network = problem, network
        self._repeats, self._period, slots = repeats, period, -(-frame.slots // repeats)
        # The slots that no repeat has all lie at the end of the frame, and add to a delay there.
        late_ms = (
            max(frame.slots - (repeats - 1) * period - slots, 0) * frame.slot_microseconds / 1000
        )
        self.short = replace(
            network,
            demands=replace(demands, max_delay_ms=np.maximum(demands.max_delay_ms - late_ms, 0.0)),
            frame=replace(frame, slots=slots, reserved_slots=slots - period + pause),
            nodes=replace(network.nodes, max_cells=network.nodes.max_cells // repeats),
        )
        self._shift = frame.reserved_slots - self.short.frame.reserved_slots

    def folded(self, cells: Schedule) -> Schedule:
        """All that the repeats hold, in the short frame. They may conflict."""
        first = self._network.frame.reserved_slots
        cells = replace(cells, slot=(cells.slot - first) % self._period + first - self._shift)
        cells = cells.only(cells.slot < self.short.frame.slots)
        shape = len(self.short.links), self.short.frame.slots, len(self.short.channel_ids)
        keys = np.ravel_multi_index(cells.columns[:3], shape)
        return cells.only(np.unique(keys, return_index=True)[1])

    def tiled(self, plan: Plan) -> Plan:
        """Each link keeps the repeats that it needs, evenly spread."""
        cells = plan.schedule.only(np.lexsort((plan.schedule.slot, plan.schedule.link)))
        held = np.bincount(cells.link, minlength=len(self.short.links))
        needed = self._needed(plan, held)
        if needed.sum() > MOST_CELLS:
            part = max(MOST_CELLS - np.count_nonzero(held), 1) / needed.sum()
            plan, needed = self._slowed(plan, part), np.ceil(needed * part).astype(np.int64)
        link = np.repeat(np.arange(len(held)), needed)
        nth = np.arange(len(link)) - (needed.cumsum() - needed)[link]
        repeat, own = np.divmod(nth * (held * self._repeats)[link] // needed[link], held[link])
        cells = cells.only((held.cumsum() - held)[link] + own)
        cells = replace(cells, slot=cells.slot + self._shift + repeat * self._period)
        return with_guarantees(
            self._network, replace(plan, frame=self._network.frame, schedule=cells)
        )

    def _slowed(self, plan: Plan, part: float) -> Plan:
        """Everyone keeps this part. A refusal here would let demands stop a daemon's planning."""
        reason = f"a plan may have at most {MOST_CELLS:,} cells; use fewer frame.slots"
        routes = tuple(
            replace(
                route,
                rate_mbps=route.rate_mbps * part,
                paths=tuple(Path(nodes, mbps * part) for nodes, mbps in route.paths),
                limited_reason=reason * bool(route.paths),
            )
            for route in plan.routes
        )
        granted_mbps = np.array([route.rate_mbps for route in routes])
        summary = summary_of(self._problem, granted_mbps, plan.summary.upper_bound)
        return replace(plan, routes=routes, summary=summary)

    def _needed(self, plan: Plan, held: Ints) -> Ints:
        """By link. Parallel links give up the same part, and those under a delay limit none."""
        links, nodes, most = self.short.links, len(self.short.nodes), held * self._repeats
        if self.short.policy.protect:  # idle cells are its headroom
            return most
        hops, each = np.unique(
            links.source.astype(np.int64) * nodes + links.target, return_inverse=True
        )
        steps = [
            (here * nodes + there, path.rate_mbps if limit_ms == np.inf else np.inf)
            for route, limit_ms in zip(plan.routes, self.short.demands.max_delay_ms, strict=True)
            for path in route.paths
            for here, there in pairwise(path.nodes)
        ]
        hop, rate_mbps = np.reshape(steps, (-1, 2)).T
        load_mbps = np.bincount(np.searchsorted(hops, hop), rate_mbps, len(hops))
        room_mbps = np.bincount(each, most * links.capacity_mbps / self._network.frame.slots)
        part = np.divide(load_mbps, room_mbps, out=np.ones(len(hops)), where=load_mbps < room_mbps)
        return np.asarray(np.ceil(most * part[each] * (1 - 1e-10)), np.int64)
