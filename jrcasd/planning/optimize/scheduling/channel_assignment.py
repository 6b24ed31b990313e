"""Static channel assignment by simulated annealing (Kirkpatrick et al., 1983).

The cost, our own, keeps loaded arcs connected and seldom colliding. Each radio that it tunes has
one channel of its own band. Trying a move costs the node's arcs times the channels.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.jit import RngState, inner, kernel, new_rng, uniform, wide
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.core.tunings import ports_of, radios_at_ports

# Of the cost that a typical loaded arc suffers from its rivals:
_BROKEN, _BROKEN_IDLE, _BROKEN_VITAL = 4.0, 0.02, 1e3
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.3, 1e-3


class _Tuner(NamedTuple):
    """An arc spreads its load evenly over the channels that both of its ends have."""

    ports: Ints  # arc x end
    legal: Bools  # arc x channel
    overlaps: Bools
    start: Ints  # of each node's arcs
    arcs: Ints
    rival_start: Ints  # among the loaded arcs, itself included
    rivals: Ints
    load: Floats
    penalty: Floats  # for an arc with no channel
    first: Ints  # of each node's rows of distinct radios
    choices: Bools  # row x channel
    may_repeat: Bools  # by row: a channel that its node has another radio on
    channel: Ints  # by row
    radios: Ints  # port x channel
    spread: Floats  # arc x channel
    pressure: Floats  # arc x channel: the load of its rivals there


@inner
def _respread(tuner: _Tuner, arc: int, commit: bool) -> float:
    """The change in cost if the arc follows its ends' tuning."""
    tail, head = tuner.radios[tuner.ports[arc, 0]], tuner.radios[tuner.ports[arc, 1]]
    common, was_open, change = 0, False, 0.0
    for channel in range(len(tail)):
        common += tuner.legal[arc, channel] and tail[channel] * head[channel] > 0
        was_open |= tuner.spread[arc, channel] > 0
    for channel in range(len(tail)):
        now = 1.0 / common if tuner.legal[arc, channel] and tail[channel] * head[channel] else 0.0
        more = (now - tuner.spread[arc, channel]) * tuner.load[arc]
        change += more * (2 * tuner.pressure[arc, channel] + more)
        if commit:
            tuner.spread[arc, channel] = now
            for other in range(len(tail) if more != 0 else 0):
                if tuner.overlaps[channel, other]:
                    for rival in tuner.rivals[tuner.rival_start[arc] : tuner.rival_start[arc + 1]]:
                        tuner.pressure[rival, other] += more
    return float(change + tuner.penalty[arc] * (int(was_open) - int(common > 0)))


@inner
def _follow(tuner: _Tuner, node: int, commit: bool) -> float:
    change = 0.0
    for arc in tuner.arcs[tuner.start[node] : tuner.start[node + 1]]:
        change += _respread(tuner, wide(arc), commit)
    return change


@inner
def _move(tuner: _Tuner, node: int, row: int, old: int, new: int) -> None:
    for port in (node, len(tuner.start) - 1 + row):
        tuner.radios[port, old] -= 1
        tuner.radios[port, new] += 1
    tuner.channel[row] = new


@kernel
def _anneal(tuner: _Tuner, temperatures: Floats, rng: RngState) -> None:
    """At each temperature, every node tries to move one radio."""
    nodes, channels = len(tuner.start) - 1, tuner.radios.shape[1]
    commit = len(rng) > 0  # not a literal, which numba would compile separately
    for node in range(nodes):
        _follow(tuner, node, commit)
    for temperature in temperatures:
        for node in range(nodes):
            first, count = tuner.first[node], tuner.first[node + 1] - tuner.first[node]
            row, new = first + int(uniform(rng) * count), int(uniform(rng) * channels)
            if not (count and tuner.choices[row, new]):
                continue
            old = tuner.channel[row]
            if new == old or (tuner.radios[node, new] and not tuner.may_repeat[row]):
                continue
            _move(tuner, node, row, old, new)
            if _follow(tuner, node, not commit) < -temperature * np.log(1 - uniform(rng)):
                _follow(tuner, node, commit)
            else:
                _move(tuner, node, row, new, old)


def retune(
    data: ProblemData,
    tuning: Bools,
    fixed: Bools,
    cells: Floats,
    vital: Bools,
    sweeps: int,
    reheat: float,
    random: np.random.Generator,
) -> Bools:
    """The `fixed` radios, for these loads. `vital` arcs keep a channel if they can.

    `reheat` 1 forgets `tuning`.
    """
    count, graph, radios = data.radio_arcs, data.graph, data.distinct
    fixed, in_use = fixed & tuning.any(axis=1), data.channels.any(axis=0)
    load = cells[:count] / max(float(cells[:count].max(initial=0.0)), 1e-9)
    loaded = sp.csr_array(data.conflict_graph.multiply((load > 0)[:, None]).multiply(load > 0))
    loaded.eliminate_zeros()
    # Losing an arc costs about what its load would cost on a crowded channel.
    crowding = load * (loaded @ load) / max(int(in_use.sum()), 1)
    typical = float(crowding @ load) / max(float(load.sum()), 1e-9) + 1e-9
    penalty = _BROKEN * crowding + typical * (_BROKEN_IDLE + _BROKEN_VITAL * vital[:count])
    ends = np.r_[graph.tail[:count], graph.head[:count]]
    tuner = _Tuner(
        ports=ports_of(data),
        legal=data.channels,
        overlaps=data.network.spectrum.overlaps,
        start=np.r_[0, np.bincount(ends, minlength=data.nodes).cumsum()],
        arcs=np.argsort(ends, kind="stable") % max(count, 1),
        rival_start=loaded.indptr.astype(np.int64),
        rivals=loaded.indices.astype(np.int32),
        load=load,
        penalty=penalty,
        first=radios.first,
        choices=radios.allowed & in_use & fixed[:, None],
        may_repeat=np.isin(radios.node, radios.node[radios.is_tied | ~fixed]),
        channel=tuning.argmax(axis=1),
        radios=radios_at_ports(data, tuning),
        spread=np.zeros(data.channels.shape),
        pressure=np.zeros(data.channels.shape),
    )
    _anneal(
        tuner,
        typical * np.geomspace(_FIRST_TEMPERATURE * reheat, _LAST_TEMPERATURE, sweeps),
        new_rng(random),
    )
    return tuner.radios[data.nodes :] > 0
