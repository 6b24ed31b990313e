"""Slots along a path that keep its worst delay within a limit.

A *chain* has a slot on each hop, in order. A packet that just misses one chain takes the next, so
the limit holds if each chain arrives within it of the departure of the one before. More cells never
add to the delay. Each chain is the cheapest for the time that it covers, by dynamic programming
over the hops, and cells that a hop has already are cheap, so calls share them. The greedy cover is
our own. A chain prices each hop's cells up to twice.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.core.occupancy import NOBODY
from jrcasd.planning.optimize.guarantees.ledger import CellLedger

# The price of a cell, against 1 for a new one.
_FIXED, _HELD, _VICTIM = 0.02, 0.3, 0.3
_TIE_BREAK = 1e-9

# By hops and limit: the arcs and cells that keep it.
Timetables: TypeAlias = dict[tuple[tuple[int, ...], int], tuple[Ints, Ints]]


class _Offer(NamedTuple):
    """One hop's best cell at each time."""

    price: Floats
    arc: Ints  # that holds it: NOBODY, the hop's own, or a parallel one
    cell: Ints


class Timing:
    def __init__(self, ledger: CellLedger, known: Timetables) -> None:
        self._ledger, self._known, self._frame = ledger, known, ledger.data.network.frame
        self.timetables: Timetables = {}

    def meet(self, hops: list[int], limit_slots: int, may_take: bool) -> int | None:
        """Fixes cells on these radio arcs. Returns one that is in the way: then `undo`."""
        if not hops:
            return None
        ledger, limit_slots = self._ledger, min(limit_slots, len(hops) * self._frame.slots + 1)
        key, occupancy, mark = (tuple(hops), limit_slots), ledger.occupancy, ledger.mark()
        if known := self.timetables.get(key) or self._known.get(key):
            arcs, cells = known
            if (occupancy.at[occupancy.tail[arcs], cells] == arcs).all():
                ledger.fix(arcs, cells)
                self.timetables[key] = known
                return None
        for is_taking in (False, True)[: 1 + may_take]:
            ledger.undo(mark)
            cover = _Cover(ledger, hops, is_taking)
            if cover.is_within(limit_slots):
                arcs, cells = np.array(cover.cells).T
                self.timetables[key] = arcs, cells
                return None
        return cover.blocked


class _Cover:
    """Chains round the frame. Times are in slots, and count on past its end."""

    def __init__(self, ledger: CellLedger, hops: list[int], may_take: bool) -> None:
        self._ledger, self._hops, self._may_take = ledger, hops, may_take
        self._frame = ledger.data.network.frame
        self.cells: list[tuple[int, int]] = []
        self.blocked = hops[0]

    def is_within(self, limit: int) -> bool:
        slots = self._frame.slots
        if limit <= len(self._hops):
            return False
        wait = len(self._hops) / limit  # the price of a slot: slow chains must be many
        times = np.arange(slots + limit)
        to_go = self._to_go(times, wait)[0]
        first = departure = int((to_go[0] - wait * times)[:slots].argmin())
        times = np.arange(first, first + limit - 1)
        arrival = self._lay(times, *self._to_go(times, wait), 0)
        if arrival is None:
            return False
        longest_gap = limit - (arrival - first)
        while (left := first + slots - departure) > longest_gap:
            # Even gaps leave some time to longer paths that share these cells.
            gap = math.ceil(left / math.ceil(left / longest_gap))
            times = np.arange(departure + 1, departure + limit)
            (to_go, offers), step = self._to_go(times, 0.0), (times - departure)[:left]
            at = int((to_go[0][:left] / np.minimum(step, gap) + _TIE_BREAK * step).argmin())
            if self._lay(times, to_go, offers, at) is None:
                return False
            departure = int(times[at])
        return True

    def _to_go(self, times: Ints, wait: float) -> tuple[list[Floats], list[_Offer]]:
        """For each hop and time: the least that the rest of a chain costs if it sends then."""
        offers = [self._offer(arc, times) for arc in self._hops]
        to_go = [offers[-1].price + wait * times]
        for offer in offers[-2::-1]:
            later = np.minimum.accumulate(to_go[0][:0:-1])[::-1]
            to_go.insert(0, offer.price + np.append(later, np.inf))
        self.blocked = self._hops[np.argmin([np.isfinite(each.price).sum() for each in offers])]
        return to_go, offers

    def _lay(self, times: Ints, to_go: list[Floats], offers: list[_Offer], at: int) -> int | None:
        """The chain that leaves at times[at]. Returns when it arrives."""
        ledger, is_stale = self._ledger, False
        for nth, (arc, rest, offer) in enumerate(zip(self._hops, to_go, offers, strict=True)):
            if is_stale:  # a relay may now need time to retune, or have a full table
                onward = rest - np.where(np.isfinite(offer.price), offer.price, 0.0)
                offer = self._offer(arc, times)
                rest = onward + offer.price
            if nth:
                at += 1 + int(rest[at + 1 :].argmin())
            if rest[at] == np.inf:
                self.blocked = arc if nth else self.blocked
                return None
            holder, cell = int(offer.arc[at]), offer.cell[at : at + 1]
            if holder == NOBODY:
                holder, is_stale = arc, True
                ledger.take(arc, cell, int(ledger.occupancy.held[arc]) + 1)
            ledger.fix(np.array([holder]), cell)
            self.cells.append((holder, int(cell[0])))
        return int(times[at]) + 1

    def _offer(self, arc: int, times: Ints) -> _Offer:
        ledger, occupancy, frame = self._ledger, self._ledger.occupancy, self._frame
        usable = times[: frame.slots] % frame.slots - frame.reserved_slots
        slots, sender = np.maximum(usable, 0), occupancy.tail[arc]
        cells = slots[:, None] + np.arange(0, occupancy.at.shape[1], ledger.data.slots)
        holder = occupancy.at[sender, cells]
        is_own = (holder != NOBODY) & (occupancy.head[holder] == occupancy.head[arc])
        price = np.where(is_own, np.where(occupancy.fixed[sender, cells], _FIXED, _HELD), np.inf)
        best = np.arange(len(slots)), price.argmin(axis=1)
        price, holder, cell = price[best], holder[best], cells[best]
        if self._may_take and (new := np.isinf(price)).any():
            victims, cell[new] = ledger.victims_in(arc, slots[new])
            price[new], holder[new] = 1 + _VICTIM * victims, NOBODY
        price[usable < 0] = np.inf
        again = np.arange(len(times)) % frame.slots
        return _Offer(price[again], holder[again], cell[again])
