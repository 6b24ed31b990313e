"""Paths whose every hop names its lane."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import GATEWAY, Network
from jrcasd.model.plan import Path, Schedule
from jrcasd.planning.contention.tunings import tunings_in
from jrcasd.planning.problem import Problem

# A hop is one integer: its link, then a byte each for its channel and for the radios at both ends.
# A wire has 0 for those three.
LINK_SHIFT, CHANNEL_SHIFT, SOURCE_SHIFT, BYTE = 24, 16, 8, 255


def hops_of(lanes: Schedule) -> Ints:
    link, _, channel, source, target = (column.astype(np.int64) for column in lanes.columns)
    return link << LINK_SHIFT | channel << CHANNEL_SHIFT | source << SOURCE_SHIFT | target


def lanes_of(hops: Ints) -> Schedule:
    channel, source = hops >> CHANNEL_SHIFT & BYTE, hops >> SOURCE_SHIFT & BYTE
    return Schedule(hops >> LINK_SHIFT, 0 * hops, channel, source, hops & BYTE, np.zeros(len(hops)))


def with_airtime(lanes: Schedule, granted: Schedule) -> Schedule:
    """Each lane with what it has in `granted`, or else none."""
    airtimes = np.zeros(len(granted)) if granted.airtime is None else granted.airtime
    by_hop = dict(zip(hops_of(granted).tolist(), airtimes.tolist(), strict=True))
    airtime = np.array([by_hop.get(hop, 0.0) for hop in hops_of(lanes).tolist()])
    return replace(lanes, airtime=airtime)


@dataclass(frozen=True, eq=False)
class LanePaths:
    demand: Ints  # by path
    weight: Floats  # by path: a demand's rate is split in proportion
    hops: tuple[tuple[int, ...], ...]  # by path, from its source

    def only(self, paths: Bools) -> "LanePaths":
        hops = tuple(self.hops[path] for path in np.flatnonzero(paths).tolist())
        return LanePaths(self.demand[paths], self.weight[paths], hops)

    @cached_property
    def part(self) -> Floats:
        """By path, of its demand's rate."""
        return np.asarray(self.weight / np.bincount(self.demand, self.weight)[self.demand])

    @cached_property
    def crossings(self) -> tuple[Schedule, sp.csr_array]:
        """The lanes and wires in use, and lane x path."""
        flat = np.array([hop for hops in self.hops for hop in hops], np.int64)
        used, lane = np.unique(flat, return_inverse=True)
        path = np.repeat(np.arange(len(self.hops)), np.array([*map(len, self.hops)], np.int64))
        shape = len(used), len(self.hops)
        return lanes_of(used), sp.csr_array((np.ones(len(flat)), (lane, path)), shape)

    def tunings(self, network: Network) -> Ints:
        """Of the radios that it uses."""
        lanes = self.crossings[0]
        return tunings_in(network, lanes.only(~network.links.wired[lanes.link]))

    def paths(self, problem: Problem, rates_mbps: Floats) -> dict[int, list[Path]]:
        found, mbps = defaultdict(list), (rates_mbps[self.demand] * self.part).tolist()
        for demand, hops, rate in zip(self.demand.tolist(), self.hops, mbps, strict=True):
            found[demand].append(Path(problem.path_nodes([h >> LINK_SHIFT for h in hops]), rate))
        return found


def routing_over(
    problem: Problem, lanes: Schedule, paths: Mapping[int, Iterable[Path]]
) -> LanePaths:
    """Puts paths of nodes on these lanes and the wires. One that they cannot carry is left out.

    Of parallel lanes a path takes the one with the most room left: of its airtime if the hop was
    granted any, else of its capacity. The paths' rates count only in proportion within a demand.
    """
    network, links = problem.network, problem.network.links
    wires = np.flatnonzero(problem.usable & links.wired)
    link, hop = np.r_[lanes.link, wires], np.r_[hops_of(lanes), wires << LINK_SHIFT].tolist()
    granted = np.zeros(len(lanes)) if lanes.airtime is None else lanes.airtime
    capacity_mbps = links.capacity_mbps[link].tolist()
    room_mbps = (links.capacity_mbps[link] * np.r_[granted, np.ones(len(wires))]).tolist()
    choices = defaultdict(list)
    ends = zip(links.source[link].tolist(), links.target[link].tolist(), strict=True)
    for lane, pair in enumerate(ends):
        choices[pair].append(lane)
    for pair, own in choices.items():
        own = [lane for lane in own if room_mbps[lane]] or own
        # A second pair of radios on the same channel adds no air.
        choices[pair] = list({hop[lane] >> CHANNEL_SHIFT: lane for lane in own[::-1]}.values())
        for lane in choices[pair]:
            room_mbps[lane] = room_mbps[lane] or capacity_mbps[lane]
    rows = []
    for demand in problem.routed.tolist():
        own_paths = sorted(paths.get(demand, ()), key=lambda path: -path.rate_mbps)
        for nodes, mbps in own_paths[: 1 if network.single_path[demand] else None]:
            steps = list(pairwise(nodes))
            if mbps > 0 and _serves(network, demand, nodes) and all(s in choices for s in steps):
                taken = [max(choices[step], key=room_mbps.__getitem__) for step in steps]
                for lane in taken:
                    room_mbps[lane] -= mbps
                rows.append((demand, mbps, tuple(hop[lane] for lane in taken)))
    demands, weights = np.array([r[0] for r in rows], np.int64), np.array([r[1] for r in rows])
    return LanePaths(demands, weights, tuple(row[2] for row in rows))


def _serves(network: Network, demand: int, nodes: tuple[int, ...]) -> bool:
    wanted = network.demands.source[demand], network.demands.target[demand]
    return len(nodes) > 1 and all(
        network.nodes.gateway[node] if end == GATEWAY else node == end
        for end, node in zip(wanted, (nodes[0], nodes[-1]), strict=True)
    )


def with_every_demand(routing: LanePaths | None, demands: Ints) -> LanePaths:
    """With a path of no hops, for a search to fill, for each of these that has no path."""
    if routing is None:
        return LanePaths(demands, np.ones(len(demands)), ((),) * len(demands))
    more = demands[~np.isin(demands, routing.demand)]
    weight = np.r_[routing.weight, np.ones(len(more))]
    return LanePaths(np.r_[routing.demand, more], weight, routing.hops + ((),) * len(more))
