"""Cycle cancelling and flow decomposition, so that hop-by-hop forwarding cannot circle."""

from collections import defaultdict
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from itertools import chain, pairwise
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from jrcasd.model.plan import Path

_Flow: TypeAlias = defaultdict[int, dict[int, float]]  # node -> next node -> Mb/s
_START, _END = -1, -2  # join the paths' ends, which may be different gateways
_RESIDUE = 1e-12  # of the demand's rate: what subtraction leaves behind


def without_loops(demands: Iterable[Iterable[Path]]) -> list[list[Path]]:
    """Each demand's paths, with the same total rate and no more load on any hop."""
    merged = [_merged(paths) for paths in demands]
    for demand in _looping(merged):
        merged[demand] = _untangled(merged[demand])
    return merged


def _merged(paths: Iterable[Path]) -> list[Path]:
    rates: dict[tuple[int, ...], float] = defaultdict(float)
    for nodes, rate_mbps in paths:
        if rate_mbps > 0:
            rates[nodes] += rate_mbps
    return [Path(*item) for item in rates.items()]


def _looping(demands: list[list[Path]]) -> list[int]:
    """All at once, in a graph with a copy of each node for each demand that visits it."""
    owners = [demand for demand, paths in enumerate(demands) for _ in paths]
    walks = [path.nodes for paths in demands for path in paths]
    if not walks:
        return []
    lengths = np.fromiter(map(len, walks), np.int64)
    nodes, owner = np.fromiter(chain.from_iterable(walks), np.int64), np.repeat(owners, lengths)
    _, visit = np.unique(owner * (nodes.max() + 1) + nodes, return_inverse=True)
    hop = np.delete(np.arange(len(visit)), lengths.cumsum() - 1)
    graph = sp.csr_array((np.ones(len(hop)), (visit[hop], visit[hop + 1])), (len(visit),) * 2)
    _, component = csgraph.connected_components(graph, connection="strong")
    return list(np.unique(owner[hop][component[visit[hop]] == component[visit[hop + 1]]]))


def _untangled(merged: list[Path]) -> list[Path]:
    flow: _Flow = defaultdict(dict)
    for nodes, rate_mbps in merged:
        for here, onward in pairwise((_START, *nodes, _END)):
            flow[here][onward] = flow[here].get(onward, 0.0) + rate_mbps
    residue = _RESIDUE * sum(path.rate_mbps for path in merged)
    _cancel_loops(flow, residue)
    return _split_into_paths(flow, residue)


def _cancel_loops(flow: _Flow, residue: float) -> None:
    """Each loop that is cancelled takes at least one hop out of the flow."""
    while True:
        try:
            return TopologicalSorter(flow).prepare()
        except CycleError as loop:
            _take(flow, loop.args[1][::-1], residue)


def _take(flow: _Flow, walk: list[int], residue: float) -> float:
    """Remove as much as can flow along the whole walk."""
    rate_mbps = min(flow[here][onward] for here, onward in pairwise(walk))
    for here, onward in pairwise(walk):
        flow[here][onward] -= rate_mbps
        if flow[here][onward] <= residue:
            del flow[here][onward]
    return rate_mbps


def _split_into_paths(flow: _Flow, residue: float) -> list[Path]:
    paths = []
    while flow[_START]:
        walk = [_START]
        while onward := flow[walk[-1]]:
            walk.append(max(onward, key=onward.__getitem__))
        rate_mbps = _take(flow, walk, residue)
        if walk[-1] == _END:
            paths.append(Path(tuple(walk[1:-1]), rate_mbps))
    return paths
