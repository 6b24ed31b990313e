"""Divide the channels' time among sets of arcs, to relieve the arcs under the most pressure."""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.jit import RngState, inner, kernel, uniform, wide
from jrcasd.planning.optimize.bounds.independent_sets import Descent, dive


class Sets(NamedTuple):
    members: Ints  # set x place
    size: Ints
    cells: Floats  # how many each set holds
    pressure: Floats  # by arc: load less supply, plus a standing price
    change: Floats  # scratch, by arc
    keep: Ints  # scratch


@inner
def _weight(sets: Sets, which: int) -> float:
    total = 0.0
    for arc in sets.members[which, : sets.size[which]]:
        total += max(sets.pressure[arc], 0.0)
    return total


@inner
def _hand_over(sets: Sets, giver: int, taker: int) -> None:
    """A Newton step toward equal weights, counting every arc that the step could price."""
    gain = _weight(sets, taker) - _weight(sets, giver)
    if gain <= 0 or sets.cells[giver] <= 0:
        return
    losing, winning = (
        sets.members[giver, : sets.size[giver]],
        sets.members[taker, : sets.size[taker]],
    )
    for arc in losing:
        sets.change[arc] = 1.0
    curvature = float(len(losing))
    for arc in winning:
        curvature += -1.0 if sets.change[arc] else 1.0 * (sets.pressure[arc] > 0)
    step = min(gain / max(curvature, 1.0), sets.cells[giver])
    for arc in losing:
        sets.pressure[arc], sets.change[arc] = sets.pressure[arc] + step, 0.0
    for arc in winning:
        sets.pressure[arc] -= step
    sets.cells[giver] -= step
    sets.cells[taker] += step


@inner
def _some_set(sets: Sets, in_use: bool, rng: RngState) -> int:
    """Of a few random sets that are in use, or are not, the heaviest or else the lightest."""
    best, best_merit, seen = -1, -np.inf, 0
    for _ in range(40):
        which = int(uniform(rng) * len(sets.cells))
        if seen < 3 and (sets.cells[which] > 0) == in_use:
            merit, seen = _weight(sets, which) * (1 if in_use else -1), seen + 1
            if merit > best_merit:
                best, best_merit = which, merit
    return best


@kernel
def trade_sets(sets: Sets, descent: Descent, dives: int, swaps: int, rng: RngState) -> None:
    """Vary sets in use into heavier ones, and pass cells between random pairs."""
    for turn in range(dives):
        if turn % 16 == 0:
            descent.remaining[0] = 0
            for arc in range(len(descent.strain)):
                descent.candidates[0, descent.remaining[0]] = arc
                descent.remaining[0] += sets.pressure[arc] > 0
        parent, child = _some_set(sets, turn >= 0, rng), _some_set(sets, turn < 0, rng)
        if parent < 0 or child < 0 or not descent.remaining[0]:
            continue
        kept, odds = 0, 0.5 + 0.5 * uniform(rng)
        if uniform(rng) < 0.7:
            sets.keep[0], kept = descent.candidates[0, int(uniform(rng) * descent.remaining[0])], 1
        size = sets.size[parent]
        first = int(uniform(rng) * size)
        for nth in range(size):
            sets.keep[kept] = sets.members[parent, (first + nth) % size]
            kept += uniform(rng) < odds
        size, total = dive(descent, sets.pressure, sets.keep[:kept], 0.5 * uniform(rng), rng), 0.0
        for nth in range(size):
            total += max(sets.pressure[descent.members[nth]], 0.0)
        if total > _weight(sets, child):
            sets.size[child] = size
            for nth in range(size):
                sets.members[child, nth] = descent.members[nth]
            _hand_over(sets, parent, child)
        for _ in range(swaps):
            _hand_over(sets, parent, wide(uniform(rng) * len(sets.cells)))
            _hand_over(sets, wide(uniform(rng) * len(sets.cells)), child)
