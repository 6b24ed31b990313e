"""One run of the search for routes and the channels under them. It feeds the kernels."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.network import GATEWAY
from jrcasd.planning.contention.annealing import FlowTable, anneal, load_flows, route_flows
from jrcasd.planning.contention.cheapest_lanes import LABELS, LaneLabels
from jrcasd.planning.contention.lane_loads import LaneLoads, LinkGraph
from jrcasd.planning.contention.model import Contention
from jrcasd.planning.contention.routing import LanePaths
from jrcasd.planning.contention.tunings import UNTUNED
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.jit import new_rng

_AIRTIME_COST = 0.2  # beside an occupancy of 1
_HOP_COST = 0.1  # in airtime on a typical link
_EASY_OCCUPANCY = 0.8  # below it a shorter route matters more than an emptier one
_COLDEST = 0.004
_LANES_AT_BOTTLENECK = 40  # the temperature is a part of their cost, however large the mesh
_STEPS, _MOST_MOVES_AT_ONCE = 40, 200
_MOST_TABLE_HOPS = _MOST_DISTANCES = 2_000_000
_DETOUR_HOPS = 3


def graph_of(model: Contention) -> LinkGraph:
    network, links, nodes = model.network, model.network.links, model.network.nodes
    ends = np.stack([links.source, links.target]).astype(np.int64)
    chosen = np.flatnonzero(model.candidates)
    link_at = chosen[np.argsort(ends[:, chosen], axis=1, kind="stable")]
    counts = [np.bincount(end[chosen] + 1, minlength=len(nodes) + 1) for end in ends]
    per_mbps = 1 / np.where(model.candidates, links.capacity_mbps, np.inf)
    typical = np.median(per_mbps[chosen]) if len(chosen) else 0.0
    weights = model.weights + sp.diags_array(links.wired.astype("f4"))
    both = sp.csr_array(weights + 1j * weights.T)  # two tables on one pattern
    both.sort_indices()
    return LinkGraph(
        ends,
        np.stack([links.source_radio, links.target_radio]).astype(np.int64),
        np.cumsum(counts, axis=1),
        np.ascontiguousarray(link_at),
        per_mbps,
        _AIRTIME_COST * (per_mbps + _HOP_COST * typical),
        links.wired,
        np.ascontiguousarray(network.link_channels),
        network.spectrum.overlaps,
        nodes.gateway,
        nodes.each_radio.first,
        nodes.each_radio.allowed,
        both.indptr.astype(np.int64),
        both.indices.astype(np.uint32),
        both.data.real.astype("f4"),
        both.data.imag.astype("f4"),
    )


class RouteSearch:
    """`start` has a path for each flow, which may be empty. The flows split `load_mbps`, which is
    by demand. `pinned` has the tunings that stay."""

    def __init__(
        self, model: Contention, graph: LinkGraph, start: LanePaths, load_mbps: Floats,
        pinned: Ints, random: np.random.Generator,
    ) -> None:  # fmt: skip
        self._graph, self._start, self._pinned = graph, start, pinned
        self._random, self._rng = random, new_rng(random)
        self._mbps = load_mbps[start.demand] * start.part
        self._flows = _flow_table(model, graph, start)
        labels = LABELS * len(graph.gateway)
        self._labels = LaneLabels(
            blocked=np.zeros(len(graph.gateway), np.int64),
            stamp=np.zeros(1, np.int64),
            status=np.zeros(labels, np.int64),
            cost=np.zeros(labels),
            length=np.zeros(labels),
            previous=np.zeros(labels, np.int64),
            link=np.zeros(labels, np.int64),
            channel=np.zeros(labels, np.int64),
            radio=np.zeros(labels, np.int64),
            airtime=np.zeros(labels),
            occupancy=np.zeros(labels),
            seen=np.zeros(labels, np.int64),
            price=np.zeros((4, len(graph.overlaps))),
        )
        self._scale = 1.0
        self._rescale()

    @property
    def unrouted(self) -> int:
        return int((self._flows.length == 0).sum())

    @property
    def routing(self) -> LanePaths:
        """Without the flows that have no way."""
        flows = self._flows
        rows = zip(flows.hops, flows.length.tolist(), flows.leaf_end.tolist(), strict=True)
        hops = tuple(tuple(own[:length].tolist()[:: 1 - 2 * end]) for own, length, end in rows)
        return LanePaths(self._start.demand, self._start.weight, hops).only(flows.length > 0)

    def route_the_rest(self) -> None:
        waiting = self._random.permutation(np.flatnonzero(self._flows.length == 0))
        for some in np.array_split(waiting, min(len(waiting), _STEPS)) if len(waiting) else ():
            route_flows(self._graph, self._loads, self._flows, self._labels, some, self._rng)
            self._rescale()

    def improve(self, moves: int, heat: float, budget: Budget) -> None:
        """Cools from `heat` over these moves, or faster if the budget ends first."""
        done, step = 0, min(max(moves // _STEPS, 1), _MOST_MOVES_AT_ONCE)
        while done < moves and len(self._mbps) and not budget.spent():
            progress = max(done / moves, budget.part_used())
            lanes = max(int(self._loads.lane_count.sum()), _LANES_AT_BOTTLENECK)
            cost = self._loads.cost[0] * (_LANES_AT_BOTTLENECK / lanes) ** 0.5
            temperature = float(cost * heat * (_COLDEST / heat) ** progress)
            anneal(
                self._graph, self._loads, self._flows, self._labels, step, temperature, self._rng
            )
            done += step
            if not 0.9 < self._loads.occupancy.max() < 1.1:
                self._rescale()
        self.route_the_rest()

    def _rescale(self) -> None:
        """Loads the flows afresh, so that the largest occupancy is 1."""
        top = self._reload()
        wanted = min(self._scale / top if top else np.inf, 1 / _EASY_OCCUPANCY)
        if top and wanted != self._scale:
            self._scale = wanted
            self._reload()

    def _reload(self) -> float:
        shape = self._graph.channels.shape
        self._flows.mbps[:] = self._scale * self._mbps
        self._loads = LaneLoads(
            tuning=self._pinned.copy(),
            radio_uses=(self._pinned != UNTUNED).astype(np.int64),
            hop=np.zeros(shape, np.int64),
            flows=np.zeros(shape, np.int64),
            airtime=np.zeros(shape),
            occupancy=np.zeros(shape),
            pending_mbps=np.zeros(shape),
            is_pending=np.zeros(shape, bool),
            lane_count=np.zeros(shape[0], np.uint16),
            lane_channel=np.zeros(shape, np.int64),
            pending=np.zeros(shape[0] * shape[1] + 1, np.int64),
            cost=np.zeros(1),
        )
        load_flows(self._graph, self._loads, self._flows)
        return float(self._loads.occupancy.max(initial=0.0))


def _flow_table(model: Contention, graph: LinkGraph, start: LanePaths) -> FlowTable:
    demands, nodes, count = model.network.demands, len(model.network.nodes), len(start.demand)
    source, target = demands.source[start.demand], demands.target[start.demand]
    uses = np.bincount(np.r_[source, target] % (nodes + 1), minlength=nodes + 1)
    uses[GATEWAY] = 2 * count + 1
    leaf_end = (uses[source] >= uses[target]).astype(np.int64)
    length = np.array([len(own) for own in start.hops], np.int64)
    width = max(min(nodes, max(_MOST_TABLE_HOPS // max(count, 1), 256)), length.max(initial=0))
    hops = np.zeros((count, width), np.int64)
    for flow, own in enumerate(start.hops):
        hops[flow, : len(own)] = own[::-1] if leaf_end[flow] else own
    leaf, root = np.where(leaf_end, [target, source], [source, target]).astype(np.int64)
    distance_row, distance = _distances(graph, root)
    costs = graph.cost_per_mbps[model.candidates]
    return FlowTable(
        leaf=leaf,
        root=root,
        leaf_end=leaf_end,
        distance_row=distance_row,
        distance=distance,
        detour=_DETOUR_HOPS * float(np.quantile(costs, 0.75)) if len(costs) else 0.0,
        mbps=np.zeros(count),
        length=length,
        hops=hops,
        moved=np.zeros(count, np.int64),
        kept=np.zeros(count, np.int64),
        old_length=np.zeros(count, np.int64),
        old_hops=np.zeros(hops.shape, np.int64),
        nodes=np.zeros(nodes + 1, np.int64),
    )


def _distances(graph: LinkGraph, root: Ints) -> tuple[Ints, Floats]:
    """Each flow's row, and the rows. They ignore direction. Too many roots share a row of 0."""
    (roots, row), nodes = np.unique(root, return_inverse=True), len(graph.gateway)
    if not 0 < len(roots) * nodes <= _MOST_DISTANCES:
        return 0 * row, np.zeros((1, nodes))
    links = graph.link_at[0]  # parallel ones stay apart in a table built from its columns
    entries = graph.cost_per_mbps[links], graph.ends[1, links], graph.link_start[0]
    lengths = sp.csr_array(entries, (nodes, nodes))
    starts = (np.flatnonzero(graph.gateway) if each == GATEWAY else each for each in roots)
    return row, np.array([csgraph.dijkstra(lengths, False, each, min_only=True) for each in starts])
