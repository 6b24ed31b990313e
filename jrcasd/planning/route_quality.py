"""How many paths the routes have, how many take detours, and what that is worth in value."""

import math
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Floats, Ints
from jrcasd.model.plan import Plan

LEAST_VALUE = 0.98  # the part of it that better routes must keep
# Value is given up for what lies beyond these. They leave room for what repairs add.
_FREE_PATHS, _FREE_DETOURS = 1.4, 0.03
_PRICE_OF_PATH, _PRICE_OF_DETOURS = 0.008, 0.1  # for one more path each, and a detour for all
_PLAIN_PATHS = 1.2
_MUCH_QUICKER = 0.7


def most_hops(fewest_hops: Floats) -> Floats:
    """A longer path is a detour."""
    return 2 * fewest_hops + 2


class RouteQuality(NamedTuple):
    """Means over the demands that have a path."""

    paths: float
    detours: float  # the part that have one

    @staticmethod
    def of(demand: Ints, hops: Ints, most: Floats) -> "RouteQuality":
        """`demand` and `hops` are by path, and `most` is by demand."""
        count = max(len(np.unique(demand)), 1)
        return RouteQuality(
            len(demand) / count, len(np.unique(demand[hops > most[demand]])) / count
        )

    @property
    def is_plain(self) -> bool:
        """Too good to be worth more work."""
        return self.paths <= _PLAIN_PATHS and self.detours <= _FREE_DETOURS

    @property
    def discount(self) -> float:
        """The part of its value that a plan with these routes is worth."""
        price = _PRICE_OF_PATH * max(self.paths - _FREE_PATHS, 0.0)
        return math.exp(-price - _PRICE_OF_DETOURS * max(self.detours - _FREE_DETOURS, 0.0))


def has_quicker_routes(old: Plan, new: Plan) -> bool:
    """Whether the new plan cuts delay by much, and gives up hardly any value for that."""
    had_ms, has_ms = (sum(route.worst_delay_ms for route in plan.routes) for plan in (old, new))
    return (
        has_ms < _MUCH_QUICKER * had_ms
        and new.summary.merit >= LEAST_VALUE * old.summary.merit
        and new.unserved <= old.unserved
    )
