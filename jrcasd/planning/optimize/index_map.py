"""A plan for one network, read as a draft for the next."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from jrcasd.interference.base import PairSet
from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import GATEWAY, Links, Network
from jrcasd.model.plan import Path, Plan, Route, Schedule
from jrcasd.planning.core.occupancy import Holdings
from jrcasd.planning.core.paths import NO_FLOWS, Flows
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.scheduling.channel_assignment import channels_under, tuning_of
from jrcasd.planning.optimize.solution import Solution, room_mbps

GONE = -1


class IndexMap:
    """For each index of the old network, its index in the new one, or GONE."""

    def __init__(self, old: Network, new: Network) -> None:
        self.old, self.new = old, new
        self.node = _positions(old.nodes.ids, new.nodes.ids)
        self.channel = _positions(old.channel_ids, new.channel_ids)
        self.demand = _positions(old.demands.ids, new.demands.ids)
        self.link = np.arange(len(old.links))
        if old.links is not new.links or old.nodes.ids != new.nodes.ids:
            self.link = self._same_links()

    def _same_links(self) -> Ints:
        old, new, nodes = self.old.links, self.new.links, len(self.new.nodes)
        flavors = {flavor: at for at, flavor in enumerate({*old.flavor, *new.flavor})}

        def with_flavor(links: Links, source: Ints) -> Ints:
            return np.fromiter(map(flavors.__getitem__, links.flavor), np.int64) * nodes + source

        source, target = self.node[old.source], self.node[old.target]
        known = PairSet(with_flavor(new, new.source), new.target, nodes)
        found = known.find(with_flavor(old, source), target)
        return np.where((source == GONE) | (target == GONE), GONE, found)

    def only_takes_links(self) -> bool:
        """Whether the change frees and adds nothing, so that no plan can gain by it."""
        old, new, stayed = self.old, self.new, self.link != GONE
        return bool(
            stayed.sum() == len(new.links)
            and (
                new.links.capacity_mbps[self.link[stayed]] <= old.links.capacity_mbps[stayed]
            ).all()
            and (old.nodes.ids, old.channel_ids) == (new.nodes.ids, new.channel_ids)
            and all(
                np.array_equal(getattr(old.nodes, name), getattr(new.nodes, name))
                for name in ("radios", "gateway", "allowed", "max_cells")
            )
            and np.array_equal(old.demands.rate_mbps, new.demands.rate_mbps)
        )

    def schedule(self, old: Schedule) -> Schedule:
        link, channel = self.link[old.link], self.channel[old.channel]
        kept = (link != GONE) & (channel != GONE)
        columns = (link, old.slot, channel, old.source_radio, old.target_radio)
        return Schedule(*(column[kept] for column in columns))

    def routes(self, old: list[Route]) -> list[Route]:
        """Of routes whose nodes all stayed."""
        if self.old.nodes.ids == self.new.nodes.ids:
            return old
        node = self.node.tolist()

        def renumbered(path: Path) -> Path:
            return Path(tuple(node[each] for each in path.nodes), path.rate_mbps)

        return [Route(route.rate_mbps, tuple(map(renumbered, route.paths))) for route in old]

    def by_commodity(self, data: ProblemData, of_old_demand: Floats, missing: float) -> Floats:
        values = np.full(len(self.new.demands) + 1, missing)
        values[self.demand] = of_old_demand
        return values[data.demands]

    def solution(self, data: ProblemData, plan: Plan, doubted: Ints | None) -> Solution:
        """The cells and paths that still exist. Those of `doubted` arcs may no longer fit."""
        schedule = self.schedule(plan.schedule)
        arc = data.arc_of_link[schedule.link]
        cell = schedule.channel * data.slots + schedule.slot - self.new.frame.reserved_slots
        on_air = (arc != GONE) & (arc < data.radio_arcs)
        held = Holdings(arc[on_air], cell[on_air].astype(np.int64), doubted)
        allowed = channels_under(data, tuning_of(data, held)) if data.static else data.channels
        return Solution(allowed, held, self._flows(data, plan, room_mbps(data, held)))

    def _flows(self, data: ProblemData, plan: Plan, room: Floats) -> Flows:
        commodity_of = np.full(len(self.new.demands) + 1, GONE)
        commodity_of[data.demands] = np.arange(len(data.demands))
        paths = [
            (commodity, path)
            for commodity, route in zip(
                commodity_of[self.demand].tolist(), plan.routes, strict=True
            )
            for path in route.paths
            if commodity != GONE and len(path.nodes) > 1
        ]
        if not paths:
            return NO_FLOWS
        commodity = np.array([commodity for commodity, _ in paths], np.int64)
        last = np.cumsum([len(path.nodes) for _, path in paths]) - 1
        nodes = self.node[np.fromiter(chain.from_iterable(p.nodes for _, p in paths), np.int64)]
        first = np.r_[0, last[:-1] + 1]
        hops = _Hops(data)
        arcs = hops.first_arc(np.delete(nodes, last), np.delete(nodes, first))
        start = np.r_[0, (last - first).cumsum()]
        flows = Flows(
            commodity, start, arcs, np.array([path.rate_mbps for _, path in paths], float)
        )
        intact = np.minimum.reduceat(arcs, start[:-1]) != GONE
        for end, node in ((data.graph.source, nodes[first]), (data.graph.target, nodes[last])):
            wanted = end[commodity]
            intact &= np.where(wanted == GATEWAY, data.graph.gateway[node], wanted == node)
        return hops.spread(flows.only(intact), room)


class _Hops:
    """A plan's paths name nodes, and several arcs may join the same two."""

    def __init__(self, data: ProblemData) -> None:
        self._nodes = data.nodes
        self._key = data.graph.tail.astype(np.int64) * data.nodes + data.graph.head
        self._order = np.argsort(self._key, kind="stable")
        self._sorted = self._key[self._order]

    def first_arc(self, tail: Ints, head: Ints) -> Ints:
        key = np.where((tail == GONE) | (head == GONE), -1, tail * self._nodes + head)
        at = np.minimum(np.searchsorted(self._sorted, key), len(self._sorted) - 1)
        return np.where(self._sorted[at] == key, self._order[at], GONE).astype(np.int32)

    def spread(self, flows: Flows, room: Floats) -> Flows:
        """Share each hop's flow among its parallel arcs."""
        low, high = (np.searchsorted(self._sorted, self._key, side) for side in ("left", "right"))
        parallel = flows.least(low - high + 0.0) < -1
        if not parallel.any():
            return flows
        left, pieces, some = room.copy(), [], flows.only(parallel)
        for path, commodity in enumerate(some.commodity):
            arcs = some.arcs[some.start[path] : some.start[path + 1]]
            choices = [self._order[low[arc] : high[arc]] for arc in arcs]
            pieces += [(commodity, *piece) for piece in _pieces(choices, some.mbps[path], left)]
        commodity, paths, mbps = zip(*pieces, strict=True)
        start = np.cumsum([0, *map(len, paths)])
        split = Flows(np.array(commodity), start, np.concatenate(paths), np.array(mbps))
        return flows.only(~parallel).joined(split)


def _pieces(choices: list[Ints], mbps: float, left: Floats) -> Iterator[tuple[Ints, float]]:
    min_gain = 1e-9 * mbps
    while mbps > min_gain:
        arcs = np.array([each[left[each].argmax()] for each in choices], np.int32)
        fits = float(left[arcs].min())
        amount = min(mbps, fits) if fits > min_gain else mbps
        left[arcs] -= amount
        mbps -= amount
        yield arcs, amount


def _positions(old: tuple[object, ...], new: tuple[object, ...]) -> Ints:
    if old == new:
        return np.arange(len(old))
    position = {name: at for at, name in enumerate(new)}
    return np.array([position.get(name, GONE) for name in old], np.int64)
