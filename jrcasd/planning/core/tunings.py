"""Which channels a tuning leaves to each arc, and the tunings that a search starts from."""

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.core.problem_data import ProblemData


def ports_of(data: ProblemData) -> Ints:
    """Radio arc x end: its node, or where it is tied to a radio, `data.nodes` + that one's row."""
    graph, first, radio = data.graph, data.distinct.first, slice(data.radio_arcs)
    node, tied = np.c_[graph.tail[radio], graph.head[radio]], data.tied[radio]
    has_row = (tied != ANY_RADIO) & (first[node] + tied < first[node + 1])
    return np.where(has_row, data.nodes + first[node] + tied, node)


def radios_at_ports(data: ProblemData, tuning: Bools) -> Ints:
    """Port x channel: how many radios may use it."""
    is_counted = ~marked(data.distinct.node, data.nodes)
    at_node = (data.network.nodes.allowed & is_counted[:, None]).astype(np.int64)
    np.add.at(at_node, data.distinct.node, tuning)
    return np.concatenate([at_node, tuning])


def channels_under(data: ProblemData, tuning: Bools, among: Bools | None = None) -> Bools:
    """Radio arc x channel."""
    among = data.channels if among is None else among
    if not len(tuning):
        return among
    is_open, (tail, head) = radios_at_ports(data, tuning) > 0, ports_of(data).T
    return np.asarray(among & is_open[tail] & is_open[head])


def common_tuning(
    data: ProblemData, fixed: Bools | None = None, cells: Floats | None = None
) -> Bools:
    """Each `fixed` radio, by default each static one, gets a channel that its node has no other on.

    That is the one where it has the most `cells` (row x channel), or else the one that most of its
    arcs may use. The radios with the least choice go first.
    """
    radios, overlaps = data.distinct, data.network.spectrum.overlaps
    rows, tuning = (
        np.flatnonzero(radios.is_static if fixed is None else fixed),
        radios.allowed.copy(),
    )
    if not len(rows):
        return tuning
    arcs = np.zeros((data.nodes + len(tuning), tuning.shape[1]))
    for port in ports_of(data).T:
        np.add.at(arcs, port, data.channels)
    cells = np.zeros(tuning.shape) if cells is None else cells * tuning
    keys = tuning[rows].sum(axis=1), ~radios.is_tied[rows], ~cells[rows].any(axis=1)
    rows = rows[np.lexsort((*keys, radios.node[rows]))]
    turn = np.arange(len(rows)) - np.searchsorted(radios.node[rows], radios.node[rows])
    is_taken = np.zeros((data.nodes, tuning.shape[1]), bool)
    for some in (rows[turn == nth] for nth in range(turn.max() + 1)):
        node, own = radios.node[some], arcs[data.nodes + some]
        appeal = arcs[node] + data.arcs * (own > 0) + 4 * data.arcs * cells[some]
        appeal = np.where(is_taken[node], appeal - data.arcs / 2 - arcs[node], appeal)
        channel = np.where(tuning[some], appeal, -np.inf).argmax(axis=1)
        tuning[some] &= np.arange(tuning.shape[1]) == channel[:, None]
        is_taken[node] |= overlaps[channel]
    return tuning
