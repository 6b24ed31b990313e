"""Rows for the arcs that only some of a node's radios can carry: Hall's condition (1935).

In one slot, those arcs hold at most one cell for each of those radios. There is a row for each set
of radios that some arc has. Cost: one pass over the arcs for each radio of the largest node.
"""

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Ints
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.core.problem_data import ProblemData


def radio_sets(data: ProblemData) -> tuple[sp.csr_array, Ints, Ints]:
    """Rows by arcs, and for each row its node and its number of radios."""
    radios, count = data.distinct, data.radio_arcs
    node = np.r_[data.graph.tail[:count], data.graph.head[:count]]
    rows, tied = np.diff(radios.first)[node], data.tied[:count].T.ravel()
    able = np.zeros(len(node), np.uint64)  # a bit for each radio
    for radio in range(rows.max(initial=0)):
        ends = np.flatnonzero((radio < rows) & np.isin(tied, (ANY_RADIO, radio)))
        has_channel = radios.allowed[radios.first[node[ends]] + radio] & data.channels[ends % count]
        able[ends[has_channel.any(axis=1)]] |= np.uint64(1 << radio)
    size = np.bitwise_count(able).astype(np.int64)
    ends = np.flatnonzero((size > 0) & (size < np.minimum(rows, data.radios[node])))
    _, first = np.unique(np.c_[node[ends].astype(np.uint64), able[ends]], axis=0, return_index=True)
    sets = ends[first]
    entries = np.ones(len(ends)), (node[ends], ends)
    row, end = sp.csr_array(entries, (data.nodes, len(node)))[node[sets]].tocoo().coords
    within = able[end] & ~able[sets[row]] == 0
    entries = np.ones(within.sum()), (row[within], end[within] % max(count, 1))
    return sp.csr_array(entries, (len(sets), data.arcs)), node[sets], size[sets]
