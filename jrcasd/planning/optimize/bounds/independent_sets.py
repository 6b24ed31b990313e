"""Independent sets of arcs, under summed affectance, grown greedily one member at a time.

The members always fit in one cell, and each candidate fits with them. Adding a member costs a pass
over the candidates, and under SINR one more for each member.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.jit import RngState, inner, uniform, wide

FULL = 1 + 1e-5  # single precision must err toward more sets here, or the bound would be wrong


class PartialSet(NamedTuple):
    """A growing set. Row d of each table describes its first d members."""

    affectance: Floats  # sender x victim; infinite between rivals
    incoming: Floats  # the same, victim x sender
    members: Ints
    slack: Floats  # the tolerance that each member has left
    remaining: Ints  # how many candidates
    candidates: Ints  # the arcs that could join, in order
    inflow: Floats  # the affectance on each of them


def new_partial_set(affectance: Floats, most_members: int) -> PartialSet:
    depth, arcs = most_members + 2, len(affectance)
    return PartialSet(
        affectance=np.ascontiguousarray(affectance),
        incoming=np.ascontiguousarray(affectance.T),
        members=np.zeros(depth, np.int32),
        slack=np.zeros((depth, depth), np.float32),
        remaining=np.zeros(depth, np.int64),
        candidates=np.zeros((depth, arcs), np.uint32),
        inflow=np.zeros((depth, arcs), np.float32),
    )


@inner
def join(partial: PartialSet, depth: int, chosen: int) -> None:
    """Add the candidate at place `chosen`, and keep the others that still fit."""
    candidates, inflow = partial.candidates[depth], partial.inflow[depth]
    kept, kept_inflow = partial.candidates[depth + 1], partial.inflow[depth + 1]
    arc, slack, count = candidates[chosen], partial.slack[depth + 1], 0
    affectance, incoming = partial.affectance[arc], partial.incoming[arc]
    partial.members[depth], slack[depth] = arc, FULL - inflow[chosen]
    for at in range(partial.remaining[depth]):
        other = candidates[at]
        total = inflow[at] + affectance[other]
        kept[count], kept_inflow[count] = other, total
        count += (total <= FULL) & (incoming[other] <= slack[depth])
    for nth in range(depth):
        member = partial.members[nth]
        slack[nth] = partial.slack[depth, nth] - affectance[member]
        if affectance[member] > 0:
            incoming, before, count = partial.incoming[member], count, 0
            for at in range(before):
                kept[count], kept_inflow[count] = kept[at], kept_inflow[at]
                count += incoming[kept[at]] <= slack[nth]
    partial.remaining[depth + 1] = count


@inner
def dive(partial: PartialSet, weight: Floats, keep: Ints, noise: float, rng: RngState) -> int:
    """Take those of `keep` that fit, then heavy candidates. Returns the number of members."""
    depth, nth = 0, 0
    while partial.remaining[depth]:
        candidates, chosen, best = partial.candidates[depth, : partial.remaining[depth]], -1, 0.0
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
            join(partial, depth, wide(chosen))
            depth += 1
    return depth
