"""Static channel assignment by simulated annealing (Kirkpatrick et al., 1983).

The cost, our own, keeps loaded arcs connected and seldom colliding. No node has more channels than
radios, or one that it may not use. Trying a move costs the node's arcs times the channels.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.jit import RngState, inner, kernel, new_rng, uniform, wide
from jrcasd.planning.core.occupancy import Holdings
from jrcasd.planning.core.problem_data import ProblemData

# Of the cost that a typical loaded arc suffers from its rivals:
_BROKEN, _BROKEN_IDLE, _BROKEN_VITAL = 4.0, 0.02, 1e3
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.3, 1e-3


class _Tuner(NamedTuple):
    """An arc spreads its load evenly over the channels that both of its ends have."""

    tail: Ints
    head: Ints
    start: Ints  # of each node's arcs
    arcs: Ints
    rival_start: Ints  # among the loaded arcs, itself included
    rivals: Ints
    load: Floats
    penalty: Floats  # for an arc with no channel
    allowed: Bools  # node x channel
    tuned: Bools
    spread: Floats  # arc x channel
    pressure: Floats  # arc x channel: the load of its rivals there


@inner
def _respread(tuner: _Tuner, arc: int, commit: bool) -> float:
    """The change in cost if the arc follows its ends' tuning."""
    tail, head = tuner.tuned[tuner.tail[arc]], tuner.tuned[tuner.head[arc]]
    common, was_open, change = 0, False, 0.0
    for channel in range(len(tail)):
        common += tail[channel] and head[channel]
        was_open |= tuner.spread[arc, channel] > 0
    for channel in range(len(tail)):
        now = 1.0 / common if tail[channel] and head[channel] else 0.0
        more = (now - tuner.spread[arc, channel]) * tuner.load[arc]
        change += more * (2 * tuner.pressure[arc, channel] + more)
        if commit:
            tuner.spread[arc, channel] = now
            if more != 0:
                for rival in tuner.rivals[tuner.rival_start[arc] : tuner.rival_start[arc + 1]]:
                    tuner.pressure[rival, channel] += more
    return float(change + tuner.penalty[arc] * (int(was_open) - int(common > 0)))


@inner
def _follow(tuner: _Tuner, node: int, commit: bool) -> float:
    change = 0.0
    for arc in tuner.arcs[tuner.start[node] : tuner.start[node + 1]]:
        change += _respread(tuner, wide(arc), commit)
    return change


@kernel
def _anneal(tuner: _Tuner, temperatures: Floats, rng: RngState) -> None:
    """At each temperature, every node tries to move one radio."""
    nodes, channels = tuner.tuned.shape
    commit = len(rng) > 0  # not a literal, which numba would compile separately
    for node in range(nodes):
        _follow(tuner, node, commit)
    for temperature in temperatures:
        for node in range(nodes):
            tuned, old, new = tuner.tuned[node], -1, int(uniform(rng) * channels)
            if tuned[new] or not tuner.allowed[node, new]:
                continue
            seen = 0
            for channel in range(channels):
                seen += tuned[channel]
                if tuned[channel] and uniform(rng) * seen < 1:
                    old = channel
            if old < 0:
                continue
            tuned[old], tuned[new] = False, True
            if _follow(tuner, node, not commit) < -temperature * np.log(1 - uniform(rng)):
                _follow(tuner, node, commit)
            else:
                tuned[old], tuned[new] = True, False


def common_tuning(data: ProblemData, keep: Bools | None = None) -> Bools:
    """Node x channel: those to `keep`, then the channels that most of the node's arcs may use."""
    graph, radio = data.graph, slice(data.radio_arcs)
    appeal = np.zeros(data.network.nodes.allowed.shape)
    for end in (graph.tail[radio], graph.head[radio]):
        np.add.at(appeal, end, data.channels)
    if keep is not None:
        appeal += keep * 2.0 * data.arcs
    appeal[~data.network.nodes.allowed] = -1
    rank = np.argsort(np.argsort(-appeal, axis=1, kind="stable"), axis=1)
    return np.asarray(rank < data.radios[:, None])


def channels_under(data: ProblemData, tuned: Bools) -> Bools:
    """Radio arc x channel."""
    radio = slice(data.radio_arcs)
    return np.asarray(tuned[data.graph.tail[radio]] & tuned[data.graph.head[radio]])


def tuning_of(data: ProblemData, held: Holdings) -> Bools:
    """A tuning that keeps these cells, as far as the radios go."""
    keep = np.zeros(data.network.nodes.allowed.shape, dtype=bool)
    arc, channel = held.arc, held.cell // data.slots
    keep[data.graph.tail[arc], channel] = keep[data.graph.head[arc], channel] = True
    return common_tuning(data, keep)


def retune(
    data: ProblemData,
    tuned: Bools,
    cells: Floats,
    vital: Bools,
    sweeps: int,
    reheat: float,
    random: np.random.Generator,
) -> Bools:
    """For these loads. `vital` arcs keep a channel if they can. `reheat` 1 forgets `tuned`."""
    count, graph = data.radio_arcs, data.graph
    load = cells[:count] / max(float(cells[:count].max(initial=0.0)), 1e-9)
    loaded = sp.csr_array(data.conflict_graph.multiply((load > 0)[:, None]).multiply(load > 0))
    loaded.eliminate_zeros()
    # Losing an arc costs about what its load would cost on a crowded channel.
    crowding = load * (loaded @ load) / data.channels.shape[1]
    typical = float(crowding @ load) / max(float(load.sum()), 1e-9) + 1e-9
    penalty = _BROKEN * crowding + typical * (_BROKEN_IDLE + _BROKEN_VITAL * vital[:count])
    ends = np.r_[graph.tail[:count], graph.head[:count]]
    tuner = _Tuner(
        tail=graph.tail,
        head=graph.head,
        start=np.r_[0, np.bincount(ends, minlength=data.nodes).cumsum()],
        arcs=np.argsort(ends, kind="stable") % max(count, 1),
        rival_start=loaded.indptr.astype(np.int64),
        rivals=loaded.indices.astype(np.int32),
        load=load,
        penalty=penalty,
        allowed=np.array(data.network.nodes.allowed),
        tuned=tuned.copy(),
        spread=np.zeros(data.channels.shape),
        pressure=np.zeros(data.channels.shape),
    )
    _anneal(
        tuner,
        typical * np.geomspace(_FIRST_TEMPERATURE * reheat, _LAST_TEMPERATURE, sweeps),
        new_rng(random),
    )
    return tuner.tuned
