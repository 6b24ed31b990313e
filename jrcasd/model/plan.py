"""A plan for one `Network`, in that network's indexes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.model.frame import Frame
from jrcasd.model.policy import Algorithm


@dataclass(frozen=True, eq=False)
class Schedule:
    """One entry for each cell: a link's use of one slot on one channel.

    Under contention an entry is a whole grant. Its slot is 0, and it has `airtime`.
    """

    link: Ints
    slot: Ints
    channel: Ints  # an index into Network.channel_ids
    source_radio: Ints
    target_radio: Ints
    airtime: Floats | None = None

    def __len__(self) -> int:
        return len(self.link)

    @property
    def columns(self) -> tuple[Ints, Ints, Ints, Ints, Ints]:
        return self.link, self.slot, self.channel, self.source_radio, self.target_radio

    def only(self, cells: Bools | Ints) -> "Schedule":
        at = np.flatnonzero(cells) if cells.dtype == bool else cells  # once, not for each column
        link, slot, channel, source_radio, target_radio = (column[at] for column in self.columns)
        airtime = None if self.airtime is None else self.airtime[at]
        return Schedule(link, slot, channel, source_radio, target_radio, airtime)

    def joined(self, other: "Schedule") -> "Schedule":
        """Two of one kind of access. An empty one is of either."""
        pairs = zip(self.columns, other.columns, strict=True)
        link, slot, channel, source_radio, target_radio = map(np.concatenate, pairs)
        airtimes = [each.airtime for each in (self, other) if each.airtime is not None]
        airtime = np.concatenate(airtimes) if airtimes else None
        return Schedule(link, slot, channel, source_radio, target_radio, airtime)

    def link_airtime(self, frame: Frame, links: int) -> Floats:
        """For each link, the part of its capacity that it may carry."""
        granted = np.bincount(self.link, self.airtime, links)
        return granted / (frame.slots if self.airtime is None else 1)

    def links_unlike(self, other: "Schedule") -> Ints:
        """Those that have a cell in only one of the two, or on other radios. Both are valid."""
        both = self.joined(other)
        if both.airtime is not None:
            rows = np.stack([*both.columns, both.airtime], axis=1)
            rows, counts = np.unique(rows, axis=0, return_counts=True)
            return np.unique(rows[counts % 2 == 1, 0]).astype(np.int64)
        shape = [int(column.max(initial=0)) + 1 for column in both.columns]
        keys, counts = np.unique(np.ravel_multi_index(both.columns, shape), return_counts=True)
        return np.unique(np.unravel_index(keys[counts == 1], shape)[0])


class Path(NamedTuple):
    nodes: tuple[int, ...]
    rate_mbps: float


@dataclass(frozen=True)
class Route:
    rate_mbps: float
    paths: tuple[Path, ...]
    unserved_reason: str = ""
    worst_delay_ms: float = 0.0
    backups: tuple[tuple[int, int], ...] = ()  # a node, and its next hop when it has no other
    limited_reason: str = ""
    guarantee_missed: str = ""


@dataclass(frozen=True)
class Summary:
    throughput_mbps: float
    min_share: float
    value: float  # in the objective's own measure
    upper_bound: float | None
    solve_seconds: float = 0.0
    algorithm: Algorithm = Algorithm.OPTIMIZE
    proven_ratio: float | None = None
    # With hopeless demands: the smallest share of what each may claim. It is not stored.
    claimed_share: float | None = None

    @property
    def merit(self) -> float:
        """What the planner raises."""
        return self.value if self.claimed_share is None else self.claimed_share

    @property
    def gap(self) -> float:
        """The part of the bound that the plan falls short of."""
        return max(0.0, 1 - self.value / self.upper_bound) if self.upper_bound else 0.0


@dataclass(frozen=True, eq=False)
class Plan:
    frame: Frame
    schedule: Schedule
    routes: tuple[Route, ...]  # one for each demand, in order
    summary: Summary

    @property
    def unserved(self) -> int:
        """How many demands ask for something and get nothing."""
        return sum(bool(route.unserved_reason) for route in self.routes)
