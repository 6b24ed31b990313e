"""Maximum-weight independent set, by branch and bound with weighted clique covers.

After Balas and Xue (1991): only candidates that the room under the ceiling does not cover are
branched on. Our cliques are taken among the conflicts that remain *given the members so far*: under
SINR these are far more than the pairwise ones. Each member's tolerance is a knapsack row, which is
relaxed with a multiplier (Geoffrion, 1974) before the cover. No set is heavier than `ceiling`. A
visit is quadratic in the candidates, and the visits are exponential at worst.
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

# The multipliers rise in steps, each a part of the room, while a step is likely to save the cover
# more than that. The cover is guessed to be some times the room, and to shrink like the 2-norm.
_CHARGES, _CHARGE, _LIKELY_COVER = 7, 0.1, 1.45

# A proof's length grows like a power of one over the gap plus an offset. Short proofs come first,
# and show which gap the time allows.
_FIRST_GAP, _LEAST_GAP, _OFFSET, _LEAST_POWER = 0.6, 0.002, 0.1, 5.0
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
    # Scratch for a cover, by candidate:
    load: Floats  # for each member: the part of its slack that the candidate would take
    reduced: Floats  # its weight, less what the multipliers charge for those loads
    # And by those that still weigh something:
    place: Ints  # among the candidates
    arc: Ints
    affectances: Ints  # as a word
    open_to: Ints  # the cliques that it could join
    height: Floats  # by clique: how much of each member's weight it covers


@inner
def _dot(some: Floats, others: Floats) -> float:
    """Four sums, since one would wait for each addition."""
    a = b = c = d = 0.0
    for at in range(0, len(some) - 3, 4):
        a, b = a + some[at] * others[at], b + some[at + 1] * others[at + 1]
        c, d = c + some[at + 2] * others[at + 2], d + some[at + 3] * others[at + 3]
    for at in range(len(some) // 4 * 4, len(some)):
        a += some[at] * others[at]
    return a + b + c + d


@inner
def _charge(partial: PartialSet, search: _BranchAndBound, depth: int, room: float) -> float:
    """Sets `load` and `reduced`, and returns the room that is left.

    The loads of any further members sum to at most 1 on each member, so a multiplier that is taken
    from the room can be charged to the candidates by their loads.
    """
    candidates = partial.candidates[depth, : partial.remaining[depth]]
    reduced, step = search.reduced[: len(candidates)], _CHARGE * room
    for at in range(len(candidates)):
        reduced[at] = search.weight[candidates[at]]
    for nth in range(depth):
        incoming, load = partial.incoming[partial.members[nth]], search.load[nth]
        scale = 1 / (partial.slack[depth, nth] + (FULL - 1))  # never 0, and errs low
        for at in range(len(candidates)):
            load[at] = incoming[candidates[at]] * scale
    break_even = math.sqrt(_dot(reduced, reduced)) / (_LIKELY_COVER * room)
    for _ in range(_CHARGES):
        tightest, most = -1, break_even * math.sqrt(_dot(reduced, reduced))
        for nth in range(depth):
            saving = _dot(reduced, search.load[nth])
            if saving > most:
                tightest, most = nth, saving
        if tightest < 0:
            break
        load, room = search.load[tightest], room - step
        for at in range(len(reduced)):
            reduced[at] = max(reduced[at] - step * load[at], 0.0)
    return room


@inner
def _pack_affectances(partial: PartialSet, search: _BranchAndBound, depth: int) -> int:
    """Lists the candidates that still weigh something, and returns how many."""
    count = 0
    for at in range(partial.remaining[depth]):
        search.place[count], search.arc[count] = at, partial.candidates[depth, at]
        count += search.reduced[at] > 0
    places = search.place[:count]
    for at in range(count):
        search.affectances[at] = np.uint64(partial.inflow[depth, places[at]] * (_STEPS / FULL))
        search.open_to[at] = ~np.uint64(0)
    for nth in range(min(depth, _WATCHED)):
        load, shift = search.load[nth], np.uint64(16 + 8 * nth)
        for at in range(count):
            search.affectances[at] |= np.uint64(np.int32(load[places[at]] * _STEPS)) << shift
    return count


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
    room = _charge(partial, search, depth, room)
    candidates = search.arc[: _pack_affectances(partial, search, depth)]
    cliques, started, waiting, one = 0, np.uint64(0), 0, np.uint64(1)
    for at in range(len(candidates)):
        left, joined, clique = search.reduced[search.place[at]], np.uint64(0), np.uint64(0)
        offers = search.open_to[at] & started
        while offers and left > 0:
            clique = trailing_zeros(offers)
            left, joined = left - search.height[clique], joined | one << clique
            offers &= offers - one
        if left > room or (left > 0 and cliques == _CLIQUES and not joined):
            search.uncovered[depth, waiting] = search.place[at]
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


def _branching_order(affectance: Floats, weight: Floats) -> Ints:
    """Light arcs that disturb little make the tightest cliques, and come first. The best branches
    are the heavy ones that exclude many, and whose tolerance the others would soon use up."""
    reach = np.minimum(affectance + affectance.T, 1.0).mean(axis=1)
    fits = np.isfinite(affectance)
    frailty = affectance.sum(axis=0, where=fits) / np.maximum(fits.sum(axis=0), 1)
    return np.argsort(weight + (frailty + reach / 2 if frailty.any() else reach), kind="stable")


class MaxWeightSet:
    """Among the arcs that weigh something. One set is known to weigh `known`."""

    def __init__(self, affectance: Floats, weight: Floats, known: float, most_members: int) -> None:
        order = _branching_order(affectance, weight / max(known, 1e-300))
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
            load=np.zeros((most_members + 2, count)),
            reduced=np.zeros(count),
            place=np.zeros(count, np.uint32),
            arc=np.zeros(count, np.uint32),
            affectances=np.zeros(count, np.uint64),
            open_to=np.zeros(count, np.uint64),
            height=np.zeros(_CLIQUES),
        )
        self.ceiling, self.gap = math.inf, _FIRST_GAP  # the last gap proven, if any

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
                narrowed = (last_gap + _OFFSET) / (gap + _OFFSET)
                power = max(math.log(made / last_made) / math.log(narrowed), power)
                if (gap + _OFFSET) / growth ** (1 / power) - _OFFSET > most_gap:
                    return
            if growth > _GROWTH**2:  # or else the next attempt gets all that is left
                growth = _GROWTH
            last_gap, last_made = gap, made
            gap = (gap + _OFFSET) / growth ** (1 / power) - _OFFSET
            gap = gap if gap > _LEAST_GAP else 0.0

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
        self.gap = gap
        return made
