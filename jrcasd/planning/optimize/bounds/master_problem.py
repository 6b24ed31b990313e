"""The restricted master problem: divide the cells among known independent sets.

A heuristic of our own in place of simplex: Newton steps between pairs of columns, as in pairwise
Frank-Wolfe, and new columns by randomised greedy dives. The cells in all stay the same. A step is
linear in the two sets' sizes.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.jit import RngState, inner, kernel, uniform, wide
from jrcasd.planning.optimize.bounds.independent_sets import PartialSet, dive


class Columns(NamedTuple):
    members: Ints  # set x place
    size: Ints
    cells: Floats  # how many each set holds
    pressure: Floats  # by arc: load less supply, plus a multiplier
    change: Floats  # scratch, by arc
    keep: Ints  # scratch


@inner
def _weight(columns: Columns, which: int) -> float:
    total = 0.0
    for arc in columns.members[which, : columns.size[which]]:
        total += max(columns.pressure[arc], 0.0)
    return total


@inner
def _shift_cells(columns: Columns, giver: int, taker: int) -> None:
    """A Newton step toward equal weights, counting every arc that the step could price."""
    gain = _weight(columns, taker) - _weight(columns, giver)
    if gain <= 0 or columns.cells[giver] <= 0:
        return
    losing = columns.members[giver, : columns.size[giver]]
    winning = columns.members[taker, : columns.size[taker]]
    for arc in losing:
        columns.change[arc] = 1.0
    curvature = float(len(losing))
    for arc in winning:
        curvature += -1.0 if columns.change[arc] else 1.0 * (columns.pressure[arc] > 0)
    step = min(gain / max(curvature, 1.0), columns.cells[giver])
    for arc in losing:
        columns.pressure[arc], columns.change[arc] = columns.pressure[arc] + step, 0.0
    for arc in winning:
        columns.pressure[arc] -= step
    columns.cells[giver] -= step
    columns.cells[taker] += step


@inner
def _some_column(columns: Columns, in_use: bool, rng: RngState) -> int:
    """Of a few random sets that are in use, or are not, the heaviest or else the lightest."""
    best, best_merit, seen = -1, -np.inf, 0
    for _ in range(40):
        which = int(uniform(rng) * len(columns.cells))
        if seen < 3 and (columns.cells[which] > 0) == in_use:
            merit, seen = _weight(columns, which) * (1 if in_use else -1), seen + 1
            if merit > best_merit:
                best, best_merit = which, merit
    return best


@kernel
def improve_columns(
    columns: Columns, partial: PartialSet, dives: int, swaps: int, rng: RngState
) -> None:
    """Vary sets in use into heavier ones, and pass cells between random pairs."""
    for turn in range(dives):
        if turn % 16 == 0:
            partial.remaining[0] = 0
            for arc in range(len(partial.affectance)):
                partial.candidates[0, partial.remaining[0]] = arc
                partial.remaining[0] += columns.pressure[arc] > 0
        parent, child = _some_column(columns, turn >= 0, rng), _some_column(columns, turn < 0, rng)
        if parent < 0 or child < 0 or not partial.remaining[0]:
            continue
        kept, odds = 0, 0.5 + 0.5 * uniform(rng)
        if uniform(rng) < 0.7:
            columns.keep[0] = partial.candidates[0, int(uniform(rng) * partial.remaining[0])]
            kept = 1
        size = columns.size[parent]
        first = int(uniform(rng) * size)
        for nth in range(size):
            columns.keep[kept] = columns.members[parent, (first + nth) % size]
            kept += uniform(rng) < odds
        size = dive(partial, columns.pressure, columns.keep[:kept], 0.5 * uniform(rng), rng)
        total = 0.0
        for nth in range(size):
            total += max(columns.pressure[partial.members[nth]], 0.0)
        if total > _weight(columns, child):
            columns.size[child] = size
            for nth in range(size):
                columns.members[child, nth] = partial.members[nth]
            _shift_cells(columns, parent, child)
        for _ in range(swaps):
            _shift_cells(columns, parent, wide(uniform(rng) * len(columns.cells)))
            _shift_cells(columns, wide(uniform(rng) * len(columns.cells)), child)
