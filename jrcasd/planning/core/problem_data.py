"""A problem in the form that the kernels read.

An *arc* is a usable link, radio links first. A *commodity* is a demand that needs a path. *Rivals*
are neighbours in the conflict graph (Jain et al., 2003). *Affectance* is the part of a receiver's
tolerance that a sender uses up (Halldorsson and Wattenhofer, 2009); it may sum to 1 in a cell.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jrcasd.interference.acknowledged import AcknowledgedInterference
from jrcasd.interference.sinr import SinrInterference
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import GATEWAY
from jrcasd.model.policy import Objective
from jrcasd.planning.channel_dominance import undominated_channels
from jrcasd.planning.core.distinct_radios import distinct_radios
from jrcasd.planning.problem import Problem

_CELLS_AT_ONCE = 1 << 23
_ROWS_AT_ONCE = 256  # bounds the temporaries of the coupling table


class Graph(NamedTuple):
    tail: Ints
    head: Ints
    # Row n lists the arcs that leave node n; row nodes + n, those that enter it.
    start: Ints
    arcs: Ints
    # Commodity c may take no path but path_arcs[path_start[c]:path_start[c + 1]], if that is one.
    path_start: Ints
    path_arcs: Ints
    gateway: Bools
    source: Ints  # of each commodity: a node or GATEWAY
    target: Ints


class Conflicts(NamedTuple):
    """Interference among the radio arcs."""

    # Arc a can never share a cell with rivals[start[a]:stop[a]], which include itself.
    start: Ints
    stop: Ints
    rivals: Ints
    # Arc a's affectance on b is power[a] * coupling[emitter[a], listener[b]] * susceptibility[b].
    # Omnidirectional arcs of one node share an emitter and a listener.
    # With acknowledgements, that of arc a has the entries at a + back. Otherwise `back` is 0.
    additive: bool
    back: int
    power: Floats
    susceptibility: Floats
    emitter: Ints
    listener: Ints
    coupling: Floats


class ProblemData:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network = self.network = problem.network
        links, demands = network.links, network.demands
        self.links, self.radio_arcs, self.demands = self._selection()
        self.arcs, self.nodes = len(self.links), len(network.nodes)
        self.arc_of_link: Ints = np.full(len(links) + 1, -1)  # the last entry serves link -1
        self.arc_of_link[self.links] = np.arange(self.arcs)
        self.cell_mbps: Floats = problem.cell_mbps[self.links]
        self.channels: Bools = problem.link_channels.take(self.links[: self.radio_arcs], axis=0)
        if not network.spectrum.is_orthogonal:
            self.channels &= undominated_channels(network)
        self.slots = network.frame.usable_slots
        at_once = network.spectrum.most_orthogonal(network.nodes.allowed)
        self.radios: Ints = np.minimum(network.nodes.radios, at_once)  # that a node can keep busy
        self.distinct = distinct_radios(network)

        self.asked_mbps: Floats = demands.rate_mbps[self.demands]
        self.claimed_mbps: Floats = problem.claims.mbps[self.demands]  # shares are parts of this
        weight = demands.weight[self.demands]
        # Never quite 0: a demand that counts for nothing still gets what nobody else wants.
        self.weight: Floats = np.maximum(weight, 1e-6 * (weight.max(initial=0.0) or 1.0))
        self.fair = network.policy.objective is Objective.FAIR
        self.ratio = network.policy.fairness_ratio
        self.single_path: Bools = network.single_path[self.demands]

        # Set aside for guarantees: a load on each arc, and cells (as `Holdings`) that carry it.
        self.reserved_mbps: Floats = np.zeros(self.arcs)
        none = np.zeros(0, np.int64)
        self.fixed_cells: tuple[Ints, Ints, Ints] = none, none, none.reshape(0, 2)

    def _selection(self) -> tuple[Ints, int, Ints]:
        """The link of each arc, how many are radio arcs, and the demand of each commodity."""
        problem = self.problem
        wires = np.flatnonzero(problem.usable & problem.network.links.wired)
        return np.r_[problem.radio_links, wires], len(problem.radio_links), problem.routed

    @cached_property
    def tied(self) -> Ints:
        """Arc x end: the only radio that can carry it there, or ANY_RADIO."""
        links = self.network.links
        return np.stack([links.source_radio[self.links], links.target_radio[self.links]], axis=1)

    @cached_property
    def graph(self) -> Graph:
        tail, head = self.network.links.source[self.links], self.network.links.target[self.links]
        rows = np.r_[tail, self.nodes + head]
        start = np.r_[0, np.bincount(rows, minlength=2 * self.nodes).cumsum()]
        arcs = np.argsort(rows, kind="stable") % max(self.arcs, 1)
        return self.graph_around([each.astype(np.int32) for each in (tail, head, start, arcs)])

    def graph_around(self, adjacency: Sequence[Ints]) -> Graph:
        """With these as its first four fields."""
        (tail, head, start, arcs), demands = adjacency, self.network.demands
        source, target = (
            e[self.demands].astype(np.int32) for e in (demands.source, demands.target)
        )
        any_path = np.zeros(len(source) + 1, np.int64), np.zeros(0, np.int32)
        gateway = np.array(self.network.nodes.gateway)
        return Graph(tail, head, start, arcs, *any_path, gateway, source, target)

    def prescribe(self, paths: Mapping[int, Ints]) -> None:
        """These commodities, and no others, are kept to the given arcs."""
        length = np.zeros(len(self.demands) + 1, np.int64)
        length[1:][list(paths)] = [len(arcs) for arcs in paths.values()]
        arcs = np.concatenate([self.graph.path_arcs[:0], *(paths[each] for each in sorted(paths))])
        self.graph = self.graph._replace(
            path_start=length.cumsum(), path_arcs=arcs.astype(np.int32)
        )

    def room_mbps(self, cells: Ints) -> Floats:
        """What that many cells of each arc carry, beside what is reserved."""
        room = cells * self.cell_mbps - self.reserved_mbps
        return np.where(room > 1e-9 * self.reserved_mbps, room, 0.0)

    @cached_property
    def by_root(self) -> Ints:
        """Commodities, ordered so that those which one shortest-path tree serves lie together."""
        graph = self.graph
        return np.argsort(np.where(graph.target == GATEWAY, -2, graph.source), kind="stable")

    @cached_property
    def fair_mbps(self) -> Floats:
        """The least rate of each commodity, per unit of smallest share, under the ratio."""
        everyone = self.network.demands.rate_mbps[self.problem.routable]
        return np.asarray(np.maximum(self.claimed_mbps, self.ratio * everyone.max(initial=0.0)))

    @cached_property
    def top_rate_mbps(self) -> float:
        """The most that the fairness ratio lets anyone have while all are served."""
        everyone = self.network.demands.rate_mbps[self.problem.routable]
        return float(everyone.min(initial=np.inf) / self.ratio) if self.ratio else np.inf

    @cached_property
    def top_share(self) -> float:
        everyone = self.network.demands.rate_mbps[self.problem.routable]
        return min(1.0, self.top_rate_mbps / float(everyone.max(initial=1e-300)))

    @cached_property
    def footprint(self) -> Floats:
        """Roughly how much of the air one cell of each arc takes; about 1, and little if wired."""
        rivals = (self.conflicts.stop - self.conflicts.start)[: self.radio_arcs]
        footprint = np.full(self.arcs, 0.01)
        footprint[: self.radio_arcs] = rivals / max(
            rivals.sum() / max(np.count_nonzero(rivals), 1), 1
        )
        return footprint

    @property
    def moves_at_once(self) -> int:
        """Between two looks at the clock. Each move prices every cell, on each radio that hops."""
        each = 1 + 4 * np.bincount(self.distinct.node[~self.distinct.is_static]).max(initial=0)
        return max(_CELLS_AT_ONCE // (self.slots * self.channels.shape[1] * int(each)), 1)

    def in_batches(self, items: Ints) -> list[Ints]:
        return np.array_split(items, len(items) // self.moves_at_once + 1)

    @cached_property
    def grain_mbps(self) -> float:
        """The cell of which every radio arc's is a small multiple, or 0 if there is none."""
        cells = np.unique(self.cell_mbps[: self.radio_arcs])
        if not len(cells):
            return 0.0
        multiples = cells / cells[0]
        return float(cells[0]) if np.allclose(multiples, multiples.round(), rtol=1e-9) else 0.0

    @cached_property
    def conflict_graph(self) -> sp.csr_array:
        """Among the radio arcs."""
        return self.problem.interference.conflicts(self.problem.radio_links)

    @cached_property
    def conflicts(self) -> Conflicts:
        graph = self.conflict_graph
        start = np.r_[graph.indptr, np.full(self.arcs - self.radio_arcs, graph.nnz)].astype(
            np.int64
        )
        return conflicts_from(
            self, start[:-1], start[1:], graph.indices.astype(np.int32, copy=False)
        )


def conflicts_from(data: ProblemData, start: Ints, stop: Ints, rivals: Ints) -> Conflicts:
    model, links = data.problem.interference, data.links[: data.radio_arcs]
    back = 0
    if isinstance(model, AcknowledgedInterference):
        model, links, back = model.ways, np.r_[links, links + len(data.network.links)], len(links)
    if not isinstance(model, SinrInterference):
        none, nobody, coupling = np.zeros(0), np.zeros(0, np.int64), np.zeros((0, 0), np.float32)
        return Conflicts(start, stop, rivals, False, 0, none, none, nobody, nobody, coupling)

    def antennas(end: Ints) -> tuple[Ints, Ints]:
        """One link for each distinct antenna at this end, and each radio arc's antenna."""
        beamed = model.network.links.beamwidth_degrees[links] < 360
        antenna = np.where(beamed, data.nodes + links, end[links])
        _, first, each = np.unique(antenna, return_index=True, return_inverse=True)
        return links[first], each.astype(np.int64)

    (senders, emitter), (victims, listener) = antennas(model.source), antennas(model.target)
    coupling = np.empty((len(senders), len(victims)), np.float32)
    for first in range(0, len(senders), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        coupling[rows] = model.coupling(senders[rows, None], victims[None, :])
    np.nextafter(coupling, np.inf, out=coupling)  # single precision must err on the safe side
    power, susceptibility = model.power_mw[links], 1 / np.maximum(model.tolerance_mw[links], 1e-300)
    sums = power, susceptibility, emitter, listener, coupling
    return Conflicts(start, stop, rivals, True, back, *sums)
