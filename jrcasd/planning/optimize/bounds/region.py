"""The crowded region of a mesh that is too large for one exact search.

What a schedule holds of some arcs is itself an independent set, so a row proven on them holds for
the whole mesh. Flow would slip through any unpriced arc inside the region, so the relaxation's
spending is smoothed by a lazy random walk, and the region is all arcs between the top nodes.
Cost: a few passes over the arcs.
"""

import numpy as np

from jrcasd.model.arrays import Ints
from jrcasd.planning.optimize.relaxation.augmented_lagrangian import AugmentedLagrangian

_WALK_STEPS = 20
_LEAST_PART = 0.5  # of all that is spent: with less, the rest of the mesh decides the bound


def crowded_region(lagrangian: AugmentedLagrangian, most_arcs: int) -> Ints:
    """Radio arcs; none if the prices are spread over far more than that many."""
    data = lagrangian.data
    tail, head = data.graph.tail[: data.radio_arcs], data.graph.head[: data.radio_arcs]
    spent = (lagrangian.cell_prices() * lagrangian.cells())[: data.radio_arcs]
    near, far = np.r_[tail, head], np.r_[head, tail]
    degree = np.maximum(np.bincount(near, minlength=data.nodes), 1)
    crowding = np.bincount(near, np.r_[spent, spent], data.nodes).astype(float)
    for _ in range(_WALK_STEPS):
        crowding = (crowding + np.bincount(near, crowding[far], data.nodes) / degree) / 2
    order = np.argsort(-np.minimum(crowding[tail], crowding[head]), kind="stable")
    region = np.sort(order[:most_arcs])
    return region if spent[region].sum() > _LEAST_PART * spent.sum() else region[:0]
