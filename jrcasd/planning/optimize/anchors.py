"""Keeps a search near the cells in force (proximity search: Fischetti and Monaci, 2014).

Two good plans load their links much alike, and yet may have few cells in common. Each cell that
moves costs the mesh time and traffic. So a move pays to displace an anchored cell, and a solution
is worth its value less a price for what it has moved.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

from jrcasd.planning.core.moves import Scheduler
from jrcasd.planning.core.occupancy import NOBODY, Holdings
from jrcasd.planning.core.problem_data import ProblemData

# The price grows with the square of the part that moves, as the time to get there does. It stops at
# this part of the value, so that no larger gain is ever left.
_HIGHEST_PRICE, _AT_PART = 0.045, 0.6
_FIRST_PULL, _LEAST_PULL = 0.2, 0.025  # of a typical cell's price
_MOST_ALIGNED = 2000  # slots times channels: the table of overlaps is dense


class Anchors:
    def __init__(self, data: ProblemData, held: Holdings) -> None:
        self._data, self._held = data, held
        self._tail, self._pull = data.graph.tail, _FIRST_PULL * bool(len(held.arc))
        shape = data.nodes * bool(self._pull), data.slots * data.channels.shape[1]
        self._arcs = np.full(shape, NOBODY, np.int32)
        self._arcs[self._tail[held.arc], held.cell] = held.arc

    @property
    def are_loose(self) -> bool:
        """Whether a frame that was made without regard to them is worth a try."""
        return self._pull <= 2 * _LEAST_PULL

    def aligned(self, held: Holdings) -> Holdings:
        """With whole slots, and their channels, swapped to keep the most: assignment problems."""
        data, (slots, channels) = self._data, (self._data.slots, self._data.channels.shape[1])
        if not self._pull or slots * channels > _MOST_ALIGNED:
            return held
        new, old = (
            sp.csr_array(
                (np.ones(len(each.arc)), (each.cell, each.arc)), (slots * channels, data.arcs)
            )
            for each in (held, self._held)
        )
        shared = (new @ old.T).toarray().reshape(channels, slots, channels, slots)
        if not (data.channels.all() and data.distinct.allowed.all()):  # then channels are not alike
            shared = (shared + 1e-6) * np.eye(channels)[:, None, :, None]
        place = np.empty((channels, slots), np.int64)
        for slot, onto in zip(*linear_sum_assignment(-shared.max(axis=0).sum(axis=1)), strict=True):
            place[:, slot] = linear_sum_assignment(-shared[:, slot, :, onto])[1] * slots + onto
        return held._replace(cell=place.ravel()[held.cell])

    def applied_to(self, scheduler: Scheduler, typical_price: float) -> Scheduler:
        return scheduler._replace(anchors=self._arcs, pull=self._pull * typical_price)

    def weaken(self) -> None:
        """For when nothing better is found this near."""
        self._pull = min(self._pull, max(self._pull / 2, _LEAST_PULL))

    def discount(self, held: Holdings) -> float:
        """The part of its value that a solution with these cells is worth."""
        if not (self._pull and len(held.arc)):
            return 1.0
        moved = self._arcs[self._tail[held.arc], held.cell] != held.arc
        return 1 - _HIGHEST_PRICE * min(1.0, float(moved.mean()) / _AT_PART) ** 2
