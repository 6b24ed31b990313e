"""The parts of a mesh whose traffic never meets, each routed as its protocol would.

A community's map is mostly small radio islands that tunnels tie to the gateways. Each is searched
and rated alone, at a cost that does not grow with the others.

A protocol's choice among near ties is chance. So channels are chosen under several draws of the
links' costs, and the routes that are reported come from one more.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from jrcasd.interference.base import pair_matrix
from jrcasd.model.arrays import Ints
from jrcasd.model.network import GATEWAY
from jrcasd.model.plan import Schedule
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.contention.model import Contention
from jrcasd.planning.contention.routing import LanePaths, hops_of
from jrcasd.planning.contention.unmanaged.distance_vector import (
    InterfaceGraph,
    ProtocolRoutes,
    crowding,
    holds_together,
)
from jrcasd.planning.contention.unmanaged.metrics import PathMetric
from jrcasd.planning.core.shortest_paths import Tree

_DRAWS = 3


class Crowding(NamedTuple):
    """Smaller is better."""

    unrouted: int
    cost: float


class District:
    """Its methods take the tunings of its own `radios`, which are rows of `Nodes.each_radio`."""

    def __init__(
        self, model: Contention, metric: PathMetric, links: Ints, demands: Ints, today: Ints
    ) -> None:
        network, self._links = model.network, links
        every, each = network.links, network.nodes.each_radio
        nodes = np.unique(np.r_[every.source[links], every.target[links]])
        link, radio = _lanes(model, links)
        node = np.stack([every.source[links[link]], every.target[links[link]]])
        row, wired = each.first[node] + radio, every.wired[links[link]]
        self.radios, self._radio = np.unique(row[:, ~wired]), radio
        self.today = today[self.radios]
        node, count = np.searchsorted(nodes, node), len(self.radios)
        source, target = network.demands.source[demands], network.demands.target[demands]
        inward = (source != GATEWAY).astype(np.int64)
        root, leaf = np.where(inward, [target, source], [source, target])
        order = np.lexsort((root, inward))
        self._demands, weights = demands[order], model.weights[links][:, links]
        noise = np.random.default_rng(0).uniform(-1, 1, (_DRAWS + 1, len(link))) * metric.noise
        self.graph = InterfaceGraph(
            radios=count,
            node=np.r_[np.searchsorted(nodes, each.node[self.radios]), np.arange(len(nodes))],
            gateway=network.nodes.gateway[nodes],
            ends=np.ascontiguousarray(
                np.where(wired, count + node, np.searchsorted(self.radios, row))
            ),
            first=np.cumsum([np.bincount(end + 1, minlength=len(nodes) + 1) for end in node], 1),
            lane_at=np.ascontiguousarray(np.argsort(node, axis=1, kind="stable")),
            link=link,
            cost=metric.link_cost[links[link]] * (1 + noise),
            hop_cost=np.array(metric.hop_cost),
            hop_factor=np.array(metric.hop_factor),
            per_mbps=1 / every.capacity_mbps[links],
            channels=np.ascontiguousarray(every.channels[links] | every.wired[links, None]),
            overlaps=network.spectrum.overlaps,
            rivals_from=weights.indptr.astype(np.int64),
            rival=weights.indices.astype(np.int64),
            weight=weights.data.astype(float),
            root=np.where(root == GATEWAY, GATEWAY, np.searchsorted(nodes, root))[order],
            inward=inward[order],
            leaf=np.searchsorted(nodes, leaf)[order],
            mbps=model.problem.claims.mbps[self._demands],
        )
        self._routes, self._tunings = _scratch(self.graph), np.zeros(count + len(nodes), np.int64)
        self._anchor, self._part = np.arange(len(nodes)), np.arange(len(nodes))
        self.crowding(self.today)
        self._anchor = self._part.copy()

    def crowding(self, tunings: Ints) -> Crowding | None:
        """None if nodes that are joined today would be apart."""
        self._tunings[: len(tunings)] = tunings
        if not holds_together(self.graph, self._tunings, self._anchor, self._part):
            return None
        found = [crowding(self.graph, self._tunings, d, self._routes) for d in range(_DRAWS)]
        return Crowding(found[0][0], sum(cost for _, cost in found) / _DRAWS)

    def busy_lanes(self) -> Ints:
        """Lane x 2: the radios of those in use at the last `crowding`, the most occupied first."""
        ends, routes = self.graph.ends, self._routes
        used = np.flatnonzero((routes.load_mbps > 0) & (ends[0] < len(self.radios)))
        return ends[:, used[np.argsort(-routes.occupancy[used])]].T

    def routing(self, tunings: Ints) -> LanePaths:
        graph, routes = self.graph, self._routes
        self._tunings[: len(tunings)] = tunings
        crowding(graph, self._tunings, _DRAWS, routes)
        lane, link = routes.lanes[: routes.starts[-1]], self._links[graph.link]
        channel = self._tunings[graph.ends[0, lane]]
        hops = hops_of(Schedule(link[lane], 0 * lane, channel, *self._radio[:, lane]))
        paths = np.split(hops, routes.starts[1:-1]) if len(self._demands) else []
        ways = zip(paths, graph.inward.tolist(), strict=True)
        found = tuple(tuple(path.tolist()[:: 2 * inward - 1]) for path, inward in ways)
        everyone = LanePaths(self._demands, np.ones(len(found)), found)
        return everyone.only(np.diff(routes.starts) > 0)


def districts_of(model: Contention, metric: PathMetric, today: Ints) -> list[District]:
    """Those with traffic. All that have no radio link make one."""
    network, routed = model.network, model.problem.routed
    every, count = network.links, len(network.nodes)
    links = np.flatnonzero(model.candidates & np.isfinite(metric.link_cost))
    source, target = network.demands.source[routed], network.demands.target[routed]
    # Traffic to or from the gateways crosses none of them, so their wires tie nothing together.
    is_relayed = ((source != GATEWAY) & (target != GATEWAY)).any()
    rows, ends = [], []
    for end in every.source[links], every.target[links]:
        is_last = every.wired[links] & network.nodes.gateway[end] & ~is_relayed
        rows.append(count + links[~is_last])
        ends.append(end[~is_last])
    one, other = model.weights.nonzero()
    size = count + len(every)
    ties = pair_matrix(
        np.concatenate([*rows, count + one]), np.concatenate([*ends, count + other]), (size, size)
    )
    label = csgraph.connected_components(ties, directed=False)[1] + 1
    label[~np.isin(label, label[count + links[~every.wired[links]]])] = 0
    label *= not network.policy.fairness_ratio  # that ties all rates together
    linked = np.r_[every.source[links], every.target[links], GATEWAY]
    leaf = np.where(source == GATEWAY, target, source)
    is_near = (source == GATEWAY) | (target == GATEWAY) | (label[source] == label[target])
    own = np.where(np.isin(source, linked) & np.isin(target, linked) & is_near, label[leaf], -1)
    return [
        District(model, metric, links[label[count + links] == each], routed[own == each], today)
        for each in np.unique(own[own >= 0])
    ]


def _lanes(model: Contention, links: Ints) -> tuple[Ints, Ints]:
    """Each pair of radios that could carry one of these: its place among them, and 2 x lane."""
    network, every = model.network, model.network.links
    ends = np.stack([every.source[links], every.target[links]])
    radios = np.where(every.wired[links], 1, network.nodes.radios[ends])
    pairs = radios.prod(axis=0)
    link = np.repeat(np.arange(len(links)), pairs)
    radio = np.stack(
        np.divmod(np.arange(len(link)) - (pairs.cumsum() - pairs)[link], radios[1, link])
    )
    tied = np.stack([every.source_radio, every.target_radio])[:, links[link]]
    allowed = network.nodes.each_radio.allowed[
        network.nodes.each_radio.first[ends[:, link]] + radio
    ]
    fits = ((tied == ANY_RADIO) | (tied == radio)).all(axis=0) & allowed.all(axis=0).any(axis=1)
    fits |= every.wired[links[link]]
    return link[fits], radio[:, fits]


def _scratch(graph: InterfaceGraph) -> ProtocolRoutes:
    interfaces, nodes, lanes = len(graph.node), len(graph.gateway), len(graph.link)
    heap = lanes * int(np.bincount(graph.node).max()) + nodes
    none = np.zeros(0, np.int64)
    tree = Tree(
        cost=np.zeros(interfaces),
        via=np.zeros(interfaces, np.int64),
        seen=none,
        searches=none,
        heap_cost=np.zeros(heap),
        heap_node=np.zeros(heap, np.int64),
        path=none,
    )
    return ProtocolRoutes(
        tree=tree,
        previous=np.zeros(interfaces, np.int64),
        factor=np.zeros(interfaces),
        best=np.zeros(nodes, np.int64),
        starts=np.zeros(len(graph.leaf) + 1, np.int64),
        lanes=np.zeros(len(graph.leaf) * nodes, np.int32),
        load_mbps=np.zeros(lanes),
        occupancy=np.zeros(lanes),
        airtime=np.zeros(graph.channels.shape),
    )
