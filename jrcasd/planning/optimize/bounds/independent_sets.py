"""Sets of arcs that can share one cell, grown one member at a time."""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.jit import RngState, inner, uniform, wide

FULL = 1 + 1e-5  # single precision must err toward more sets here, or the bound would be wrong


class Descent(NamedTuple):
    """A growing set. Row d of each table describes its first d members."""

    strain: Floats  # sender x victim: the part of its tolerance used; infinite between rivals
    suffered: Floats  # the same, victim x sender
    members: Ints
    slack: Floats  # the tolerance that each member has left
    remaining: Ints  # how many candidates
    candidates: Ints  # the arcs that could join, in order
    inflow: Floats  # the strain on each of them


def new_descent(strain: Floats, most_members: int) -> Descent:
    depth, arcs = most_members + 2, len(strain)
    return Descent(
        strain=np.ascontiguousarray(strain),
        suffered=np.ascontiguousarray(strain.T),
        members=np.zeros(depth, np.int32),
        slack=np.zeros((depth, depth), np.float32),
        remaining=np.zeros(depth, np.int64),
        candidates=np.zeros((depth, arcs), np.uint32),
        inflow=np.zeros((depth, arcs), np.float32),
    )


@inner
def join(descent: Descent, depth: int, chosen: int) -> None:
    """Add the candidate at place `chosen`, and keep the others that still fit."""
    candidates, inflow = descent.candidates[depth], descent.inflow[depth]
    kept, kept_inflow = descent.candidates[depth + 1], descent.inflow[depth + 1]
    arc, slack, count = candidates[chosen], descent.slack[depth + 1], 0
    strain, suffered = descent.strain[arc], descent.suffered[arc]
    descent.members[depth], slack[depth] = arc, FULL - inflow[chosen]
    for at in range(descent.remaining[depth]):
        other = candidates[at]
        total = inflow[at] + strain[other]
        kept[count], kept_inflow[count] = other, total
        count += (total <= FULL) & (suffered[other] <= slack[depth])
    for nth in range(depth):
        member = descent.members[nth]
        slack[nth] = descent.slack[depth, nth] - strain[member]
        if strain[member] > 0:
            suffered, before, count = descent.suffered[member], count, 0
            for at in range(before):
                kept[count], kept_inflow[count] = kept[at], kept_inflow[at]
                count += suffered[kept[at]] <= slack[nth]
    descent.remaining[depth + 1] = count


@inner
def dive(descent: Descent, weight: Floats, keep: Ints, noise: float, rng: RngState) -> int:
    """Take those of `keep` that fit, then heavy candidates. Returns the number of members."""
    depth, nth = 0, 0
    while descent.remaining[depth]:
        candidates, chosen, best = descent.candidates[depth, : descent.remaining[depth]], -1, 0.0
        if nth < len(keep):
            for at in range(len(candidates)):
                chosen = at if candidates[at] == keep[nth] else chosen
            nth += 1
        else:
            for at in range(len(candidates)):
                if weight[candidates[at]] > best:
                    appeal = weight[candidates[at]] * (1 - noise * uniform(rng))
                    if appeal > best:
                        chosen, best = at, appeal
            if chosen < 0:
                break
        if chosen >= 0:
            join(descent, depth, wide(chosen))
            depth += 1
    return depth
