"""A plan, read back into arcs and commodities, for a search or a repair to start from."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import GATEWAY
from jrcasd.model.plan import Plan, Schedule
from jrcasd.planning.core.occupancy import Holdings, tuning_of
from jrcasd.planning.core.paths import NO_FLOWS, Flows
from jrcasd.planning.core.problem_data import Graph, ProblemData
from jrcasd.planning.optimize.solution import Solution, room_mbps

_NO_ARC = -1


def solution_of(data: ProblemData, plan: Plan) -> Solution:
    """Of a valid plan."""
    held = holdings_of(data, plan.schedule)
    return Solution(tuning_of(data, held), held, flows_of(data, plan, room_mbps(data, held)))


def holdings_of(data: ProblemData, schedule: Schedule) -> Holdings:
    arc = data.arc_of_link[schedule.link]
    cell = schedule.channel * data.slots + schedule.slot - data.network.frame.reserved_slots
    on_air = (arc != _NO_ARC) & (arc < data.radio_arcs)
    radios = np.c_[schedule.source_radio, schedule.target_radio].astype(np.int64)
    return Holdings(arc, cell.astype(np.int64), radios).only(on_air)


def flows_of(data: ProblemData, plan: Plan, room: Floats) -> Flows:
    """The paths whose hops all exist. `room` is in Mb/s, by arc."""
    paths = [
        (commodity, path)
        for commodity, demand in enumerate(data.demands.tolist())
        for path in plan.routes[demand].paths
        if len(path.nodes) > 1
    ]
    if not (paths and data.arcs):
        return NO_FLOWS
    last = np.cumsum([len(path.nodes) for _, path in paths]) - 1
    nodes = np.fromiter(chain.from_iterable(path.nodes for _, path in paths), np.int64)
    first, hops = np.r_[0, last[:-1] + 1], _Hops(data)
    flows = Flows(
        commodity=np.array([commodity for commodity, _ in paths], np.int64),
        start=np.r_[0, (last - first).cumsum()],
        arcs=hops.first_arc(np.delete(nodes, last), np.delete(nodes, first)),
        mbps=np.array([path.rate_mbps for _, path in paths], float),
    )
    intact = np.minimum.reduceat(flows.arcs, flows.start[:-1]) != _NO_ARC
    return hops.spread(flows.only(intact), room)


def joins_its_ends(graph: Graph, flows: Flows) -> Bools:
    """For each path, whether it still leads from its commodity's source to its target."""
    is_right = np.ones(len(flows.mbps), bool)
    for end, node in (
        (graph.source, graph.tail[flows.arcs[flows.start[:-1]]]),
        (graph.target, graph.head[flows.arcs[flows.start[1:] - 1]]),
    ):
        wanted = end[flows.commodity]
        is_right &= np.where(wanted == GATEWAY, graph.gateway[node], wanted == node)
    return is_right


class _Hops:
    """A plan's paths name nodes, and several arcs may join the same two."""

    def __init__(self, data: ProblemData) -> None:
        self._nodes = data.nodes
        self._key = data.graph.tail.astype(np.int64) * data.nodes + data.graph.head
        self._order = np.argsort(self._key, kind="stable")
        self._sorted = self._key[self._order]

    def first_arc(self, tail: Ints, head: Ints) -> Ints:
        key = tail * self._nodes + head
        at = np.minimum(np.searchsorted(self._sorted, key), len(self._sorted) - 1)
        return np.where(self._sorted[at] == key, self._order[at], _NO_ARC).astype(np.int32)

    def spread(self, flows: Flows, room: Floats) -> Flows:
        """Share each hop's flow among its parallel arcs."""
        low, high = (np.searchsorted(self._sorted, self._key, side) for side in ("left", "right"))
        parallel = flows.crossing(high - low > 1)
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
    residue = 1e-9 * mbps
    while mbps > residue:
        arcs = np.array([each[left[each].argmax()] for each in choices], np.int32)
        fits = float(left[arcs].min())
        amount = min(mbps, fits) if fits > residue else mbps
        left[arcs] -= amount
        mbps -= amount
        yield arcs, amount
