"""Separation of clique inequalities (Padberg, 1973), by randomised greedy growth.

Each row is a maximal clique of the conflict graph, so it is valid; violated ones may be missed. A
clique costs one pass over the rivals of each member.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.jit import RngState, inner, kernel, new_rng, uniform, wide
from jrcasd.planning.core.problem_data import Conflicts, ProblemData


class _Workspace(NamedTuple):
    candidates: Ints
    appeal: Floats
    marked: Bools
    covered: Bools
    start: Ints
    members: Ints


@inner
def _narrow(conflicts: Conflicts, work: _Workspace, arc: int, count: int) -> int:
    """Keep the candidates that conflict with `arc`; returns how many."""
    rivals, kept = conflicts.rivals[conflicts.start[arc] : conflicts.stop[arc]], 0
    for rival in rivals:
        work.marked[rival] = rival != arc
    for at in range(count):
        if work.marked[work.candidates[at]]:
            work.candidates[kept], work.appeal[kept] = work.candidates[at], work.appeal[at]
            kept += 1
    for rival in rivals:
        work.marked[rival] = False
    return kept


@kernel
def _grow(
    conflicts: Conflicts, work: _Workspace, cells: Floats, seeds: Ints, limit: float, rng: RngState
) -> int:
    """Greedily, from each seed. Idle arcs join last, so that traffic cannot slip past the row."""
    found = 0
    for seed in seeds:
        size, count, total = work.start[found], 0, 0.0
        if work.covered[seed] or size + conflicts.stop[seed] - conflicts.start[seed] > len(
            work.members
        ):
            continue
        for rival in conflicts.rivals[conflicts.start[seed] : conflicts.stop[seed]]:
            work.candidates[count] = rival
            idle = 1e-9 * (conflicts.stop[rival] - conflicts.start[rival])
            work.appeal[count] = (cells[rival] + idle) * (0.3 + uniform(rng))
            count += 1
        arc, within_reach = seed, np.inf
        while count and total + within_reach > limit:
            work.members[size] = arc
            size, total = size + 1, total + cells[arc]
            count, best, within_reach = _narrow(conflicts, work, arc, count), 0, 0.0
            for at in range(count):
                within_reach += cells[work.candidates[at]]
                if work.appeal[at] > work.appeal[best]:
                    best = at
            arc = wide(work.candidates[best])
        if total > limit:
            for member in work.members[work.start[found] : size]:
                work.covered[member] = uniform(rng) < 0.8 or work.covered[member]
            found += 1
            work.start[found] = size
    return found


def violated_cliques(
    data: ProblemData, cells: Floats, limit: float, random: np.random.Generator
) -> sp.csr_array:
    """Maximal cliques whose arcs need more than `limit` cells, as rows over the arcs."""
    seeds = random.permutation(np.flatnonzero(cells[: data.radio_arcs] > 0))
    widest = int((data.conflicts.stop - data.conflicts.start).max(initial=0))
    work = _Workspace(
        candidates=np.zeros(widest, np.int32),
        appeal=np.zeros(widest),
        marked=np.zeros(data.arcs, dtype=bool),
        covered=np.zeros(data.arcs, dtype=bool),
        start=np.zeros(len(seeds) + 1, np.int32),
        members=np.zeros(64 * data.arcs + widest, np.int32),
    )
    found = _grow(data.conflicts, work, cells, seeds, float(limit), new_rng(random))
    start = work.start[: found + 1]
    entries = (np.ones(start[-1]), work.members[: start[-1]].copy(), start)
    return sp.csr_array(entries, shape=(found, data.arcs))
