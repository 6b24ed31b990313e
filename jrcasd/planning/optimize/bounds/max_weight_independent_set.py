"""Maximum-weight independent set, by branch and bound with weighted clique covers.

After Balas and Xue (1991): only candidates that the room under the ceiling does not cover are
branched on. Our cliques are taken among the conflicts that remain *given the members so far*: under
SINR these are far more than the pairwise ones. No set is heavier than `ceiling`. A visit is
quadratic in the candidates, and the visits are exponential at worst.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.jit import inner, kernel, wide
from jrcasd.planning.optimize.bounds.independent_sets import FULL, PartialSet, join, new_partial_set

_VISITS_AT_ONCE = 200
_ROUNDING = 1e-7
_CLIQUES = 64  # the bits of a word
_LEAST_HEIGHT = 0.2  # of an even share of the room, so that light arcs do not use up the cliques

# A proof's length grows like a power of one over the gap. Short proofs come first, and show
# which gap the time allows.
_FIRST_GAP, _LEAST_GAP, _LEAST_POWER = 0.6, 0.002, 4.0
_GROWTH, _LEAST_GROWTH = 3.0, 1.3  # from one attempt to the next
_CAUTION = 0.75  # of the visits that are left: what the next attempt may be expected to take

# Two candidates are compared in one addition. Each byte of a word is the affectance on a receiver,
# rounded down, and reaches its top bit if that is too much: the two's own, then six members'.
_STEPS, _WATCHED = 127, 6
_TOP_BITS = np.uint64(0x8080808080808080)


class _BranchAndBound(NamedTuple):
    weight: Floats
    mutual: Ints  # arc x arc: a byte for the affectance on the second, and one for the first
    total: Floats  # by depth: the members' weight
    uncovered: Ints  # depth x nth: the places of the candidates to branch on
    waiting: Ints  # by depth: how many of them are left
    state: Ints  # the depth, and the size of `found`
    best: Floats  # the weight of `found`
    found: Ints
    # Scratch for a cover:
    affectances: Ints  # by candidate, as a word
    open_to: Ints  # by candidate: the cliques that it could join
    height: Floats  # by clique: how much of each member's weight it covers


@inner
def _pack_affectances(partial: PartialSet, search: _BranchAndBound, depth: int) -> None:
    candidates = partial.candidates[depth, : partial.remaining[depth]]
    for at in range(len(candidates)):
        search.affectances[at] = np.uint64(partial.inflow[depth, at] * (_STEPS / FULL))
        search.open_to[at] = ~np.uint64(0)
    for nth in range(min(depth, _WATCHED)):
        incoming = partial.incoming[partial.members[nth]]
        scale, shift = _STEPS / max(partial.slack[depth, nth], 1e-4), np.uint64(16 + 8 * nth)
        for at in range(len(candidates)):
            search.affectances[at] |= np.uint64(np.int32(incoming[candidates[at]] * scale)) << shift


@inner
def _close_to_others(search: _BranchAndBound, candidates: Ints, at: int, joined: np.uint64) -> None:
    """The cliques that a candidate has joined stay open only to the later ones that it excludes."""
    word, byte = search.affectances[at], np.uint64(0xFF)
    own = (word & ~byte) | ((word & byte) << np.uint64(8))
    mutual, later = search.mutual[candidates[at]], candidates[at + 1 :]
    affectances, open_to = search.affectances[at + 1 :], search.open_to[at + 1 :]
    for nth in range(len(later)):
        fits = (own + affectances[nth] + mutual[later[nth]]) & _TOP_BITS == 0
        open_to[nth] &= ~(joined * np.uint64(fits))


@inner
def _cover(partial: PartialSet, search: _BranchAndBound, depth: int, room: float) -> None:
    """First fit: each candidate joins cliques until its weight is covered, or starts one."""
    _pack_affectances(partial, search, depth)
    candidates = partial.candidates[depth, : partial.remaining[depth]]
    cliques, started, waiting, one = 0, np.uint64(0), 0, np.uint64(1)
    for at in range(len(candidates)):
        left, joined, clique = search.weight[candidates[at]], np.uint64(0), np.uint64(0)
        offers = search.open_to[at] & started
        while offers and left > 0:
            clique = trailing_zeros(offers)
            left, joined = left - search.height[clique], joined | one << clique
            offers &= offers - one
        if left > room or (left > 0 and cliques == _CLIQUES and not joined):
            search.uncovered[depth, waiting] = at
            waiting += 1
            continue
        if left > 0:
            least = _LEAST_HEIGHT * room / (_CLIQUES - cliques)
            if not joined or left >= least:  # or else the last clique that it joined grows
                clique, left = np.uint64(cliques), max(left, least)
                search.height[clique], joined = 0.0, joined | one << clique
                started, cliques = started | joined, cliques + 1
            search.height[clique] += left
            room -= left
        _close_to_others(search, candidates, wide(at), joined)
    search.waiting[depth] = waiting


@kernel
def _branch(partial: PartialSet, search: _BranchAndBound, gap: float, visits: int) -> None:
    """Goes on from `search.state`, whose depth is -1 at the end."""
    depth = search.state[0]
    while visits and depth >= 0:
        if search.waiting[depth] < 0:
            if search.total[depth] > search.best[0]:
                search.best[0], search.state[1] = search.total[depth], depth
                for nth in range(depth):
                    search.found[nth] = partial.members[nth]
            _cover(partial, search, depth, search.best[0] * (1 + gap) - search.total[depth])
            visits -= 1
        elif search.waiting[depth]:
            search.waiting[depth] -= 1
            at = wide(search.uncovered[depth, search.waiting[depth]])
            join(partial, depth, at)
            partial.inflow[depth, at] = np.inf  # all sets with it are dealt with in this branch
            search.total[depth + 1] = search.total[depth] + search.weight[partial.members[depth]]
            depth += 1
            search.waiting[depth] = -1
        else:
            depth -= 1
    search.state[0] = depth


class MaxWeightSet:
    """Among the arcs that weigh something. One set is known to weigh `known`."""

    def __init__(self, affectance: Floats, weight: Floats, known: float, most_members: int) -> None:
        # Light arcs that disturb little make the tightest cliques; the rest, the best branches.
        reach = np.minimum(affectance + affectance.T, 1.0).mean(axis=1)
        order = np.argsort(weight / max(known, 1e-300) + reach, kind="stable")
        self._arcs = order[weight[order] > 0]
        affectance, count = affectance[np.ix_(self._arcs, self._arcs)], len(self._arcs)
        steps = np.minimum(affectance * (_STEPS / FULL), _STEPS + 1).astype(np.uint16)
        self._partial = new_partial_set(affectance, most_members)
        self._partial.candidates[0], self._partial.remaining[0] = np.arange(count), count
        self._search = _BranchAndBound(
            weight=weight[self._arcs],
            mutual=np.ascontiguousarray(steps | steps.T << 8),
            total=np.zeros(most_members + 2),
            uncovered=np.zeros(self._partial.candidates.shape, np.int32),
            waiting=np.zeros(most_members + 2, np.int64),
            state=np.zeros(2, np.int64),
            best=np.array([known]),
            found=np.zeros(most_members + 2, np.int64),
            affectances=np.zeros(count, np.uint64),
            open_to=np.zeros(count, np.uint64),
            height=np.zeros(_CLIQUES),
        )
        self.ceiling = math.inf

    @property
    def arcs(self) -> Ints:
        """The heaviest set found; empty if none beats the known one."""
        return self._arcs[self._search.found[: self._search.state[1]]]

    def lower_ceiling(self, most_gap: float, visits: float, budget: Budget) -> None:
        """To a gap above the heaviest set. It gives up if that would be over `most_gap`."""
        gap, last_gap, last_made = _FIRST_GAP, math.inf, math.inf
        while True:
            started = time.monotonic()
            if (made := self._prove(gap, visits, budget)) is None or not gap:
                return
            visits -= made
            in_time = made * budget.seconds_left() / (time.monotonic() - started)
            if (growth := _CAUTION * min(visits, in_time) / made) < _LEAST_GROWTH:
                return
            power = _LEAST_POWER
            if made > last_made:
                power = max(math.log(made / last_made) / math.log(last_gap / gap), power)
                if gap / growth ** (1 / power) > most_gap:
                    return
            if growth > _GROWTH**2:  # or else the next attempt gets all that is left
                growth = _GROWTH
            last_gap, last_made, gap = gap, made, gap / growth ** (1 / power)
            gap *= gap > _LEAST_GAP

    def _prove(self, gap: float, visits: float, budget: Budget) -> int | None:
        """The visits that it took, or None if it was cut short."""
        search, made = self._search, 0
        search.state[0], search.waiting[0], self._partial.inflow[0] = 0, -1, 0.0
        while search.state[0] >= 0:
            if made >= visits or budget.spent():
                return None
            _branch(self._partial, search, gap + _ROUNDING, _VISITS_AT_ONCE)
            made += _VISITS_AT_ONCE
        self.ceiling = min(self.ceiling, float(search.best[0]) * (1 + gap + _ROUNDING))
        return made
