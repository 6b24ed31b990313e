"""An order for changing channels in which nobody is cut off. It loads no kernels.

Invariant: after each step, every node that reaches a gateway both before and after all the changes
reaches one, over links that work both ways. In a part without one, its hub stands in.
Within a step the furthest node goes first, so each can still be reached when its turn comes.

A step starts as one radio. While that strands someone, it takes in the radios of the link that will
serve the nearest stranded node in the end. Small steps are tried first. It is greedy, so a smaller
step may exist. Cost: a search of the mesh for each radio and each size of step that is tried.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from jrcasd.interference.base import pair_matrix
from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.network import Network
from jrcasd.planning.contention.tunings import lanes_up, radio_rows


class RetuningStep(NamedTuple):
    radios: tuple[int, ...]  # rows of `Nodes.each_radio`, in order. One node's change at once.
    waiting: tuple[int, ...]  # the nodes that are cut off at some time until the step is complete


def retuning_steps(
    network: Network, usable: Bools, before: Ints, after: Ints
) -> list[RetuningStep]:
    """Every radio whose tuning differs is in exactly one step. `usable` is by link."""
    return list(each_retuning_step(network, usable, before, after))


def each_retuning_step(
    network: Network, usable: Bools, before: Ints, after: Ints
) -> Iterator[RetuningStep]:
    ways, now = Ways(network, usable, before, after), before.copy()
    node, depth = network.nodes.each_radio.node, ways.depths(before)
    pending, most = np.flatnonzero(before != after), 1
    while len(pending := pending[now[pending] != after[pending]]):
        for radio in pending[np.argsort(-depth[node[pending]], kind="stable")].tolist():
            if now[radio] == after[radio] or not (group := ways.group(now, radio, most)):
                continue
            group.sort(key=lambda each: (-depth[node[each]], each))
            waiting = np.zeros(len(depth), bool)
            for each in dict.fromkeys(node[group].tolist()):
                own = [other for other in group if node[other] == each]
                now[own] = after[own]
                waiting |= ways.kept & np.isinf(depth := ways.depths(now))
            yield RetuningStep(tuple(group), tuple(np.flatnonzero(waiting).tolist()))
        most = 1 if (now[pending] == after[pending]).any() else 2 * most


class Ways:
    def __init__(self, network: Network, usable: Bools, before: Ints, after: Ints) -> None:
        self._network, self._usable, self._after = network, usable, after
        self._wires = np.flatnonzero(usable & network.links.wired)
        links, is_gateway = network.links, network.nodes.gateway
        possible = pair_matrix(links.source[usable], links.target[usable], (len(is_gateway),) * 2)
        part = csgraph.connected_components(possible, directed=False)[1]
        order = np.argsort(-np.diff(self._graph(before).indptr), kind="stable")
        hubs = order[np.unique(part[order], return_index=True)[1]]
        self._roots = np.r_[
            np.flatnonzero(is_gateway), hubs[~np.isin(part[hubs], part[is_gateway])]
        ]
        self._last_depth = self.depths(after)
        self.kept = np.isfinite(self.depths(before)) & np.isfinite(self._last_depth)
        lanes = lanes_up(network, usable, after)
        self._last_radios = np.stack(radio_rows(network, lanes))
        self._last_ends = network.nodes.each_radio.node[self._last_radios]

    def depths(self, tunings: Ints) -> Floats:
        """By node, in hops. Infinite for one that is cut off."""
        graph = self._graph(tunings)
        return np.asarray(
            csgraph.dijkstra(graph, True, self._roots, unweighted=True, min_only=True)
        )

    def group(self, now: Ints, radio: int, most: int) -> list[int]:
        """The radios that must change with this one. None, if they are more than `most`."""
        trial, group = now.copy(), [radio]
        while len(group) <= most:
            trial[group] = self._after[group]
            is_cut = np.isinf(self.depths(trial))
            if not (is_cut & self.kept).any():
                return group
            group += self._rescuers(trial, is_cut)
        return []

    def _rescuers(self, trial: Ints, is_cut: Bools) -> list[int]:
        """Up the final tree from the nearest stranded node, to the first hop that is not ready."""
        (source, target), depth = self._last_ends, self._last_depth
        behind = np.flatnonzero(is_cut & self.kept)
        nodes, graph = behind[[depth[behind].argmin()]], self._graph(self._after)
        while True:
            nearer = np.unique(graph[nodes].indices)
            nearer = nearer[depth[nearer] < depth[nodes[0]]]
            if len(feeders := nearer[~is_cut[nearer]]):
                feeder = feeders[0]
                node = nodes[np.isin(nodes, graph[[feeder]].indices)][0]
                between = np.isin(source, (node, feeder)) & np.isin(target, (node, feeder))
                radios = self._last_radios[:, between]
                late = trial[radios] != self._after[radios]
                lane = np.where(late.any(axis=0), late.sum(axis=0), 3).argmin()
                return [int(each) for each in radios[late[:, lane], lane]]
            nodes = nearer

    def _graph(self, tunings: Ints) -> sp.csr_array:
        links, count = self._network.links, len(self._network.nodes)
        up = np.r_[lanes_up(self._network, self._usable, tunings).link, self._wires]
        forth = pair_matrix(links.source[up], links.target[up], (count, count))
        return sp.csr_array(forth.multiply(forth.T))
