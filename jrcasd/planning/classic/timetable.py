"""First fit in a frame that is filled one cell at a time, and is valid after every step.

Sets of cells are bits, so a placement costs a union over the link's rivals, and any SINR sums.
"""

from collections import Counter, defaultdict

import numpy as np

from jrcasd.model.arrays import Bools, Ints
from jrcasd.planning.classic.cell_sets import members
from jrcasd.planning.classic.rules import SharingRules
from jrcasd.planning.radios import Cells


class Timetable:
    def __init__(self, rules: SharingRules, slots: range, tuned: Bools | None = None) -> None:
        """`tuned` (node x channel) binds radios to channels, in a network with static channels."""
        network = rules.problem.network
        self.rules, self.slots = rules, slots
        self._network, self._width = network, len(network.channel_ids)
        self._first_channel = self._span(slots) // ((1 << self._width) - 1)
        self._held = np.zeros(len(rules.links), dtype=object)
        self.sums = rules.new_sums()
        self._radios_busy: defaultdict[int, Counter[int]] = defaultdict(Counter)
        self._no_radio_free: defaultdict[int, int] = defaultdict(int)
        self._table_size = [0] * len(network.nodes)
        self._tuned = np.zeros_like(network.nodes.allowed) if tuned is None else tuned.copy()
        self._on_its_channels: dict[int, int] = {}

    def _span(self, slots: range) -> int:
        """All the cells of these slots."""
        return ((1 << len(slots) * self._width) - 1) << slots.start * self._width

    def held(self, link: int) -> int:
        return int(self._held[self.rules.position[link]])

    def count(self, link: int) -> int:
        return self.held(link).bit_count()

    def place(self, link: int, count: int = 1) -> int:
        """Give the link up to `count` of the earliest cells that keep the frame valid: how many."""
        with_radios, placed = self._with_radios(link), 0
        cells = with_radios & ~np.bitwise_or.reduce(self._held[self.rules.rivals(link)])
        position = self.rules.position[link]
        for cell in self.sums.fitting(position, cells, count) if self.sums else members(cells):
            if with_radios >> cell & 1:
                self.put(link, cell)
                placed += 1
                if placed == count or not (with_radios := self._with_radios(link)):
                    break
        return placed

    def put(self, link: int, cell: int) -> None:
        """The caller vouches that the link fits there."""
        self._toggle(link, cell, +1)
        if self._network.policy.static_channels:
            for node in self.rules.ends[link]:
                if not self._tuned[node, cell % self._width]:
                    self._tuned[node, cell % self._width] = True
                    self._on_its_channels.pop(node, None)

    def take(self, link: int, cell: int) -> None:
        self._toggle(link, cell, -1)

    def trim(self, link: int, count: int) -> None:
        """Take the link's latest cells until it has no more than `count`."""
        for _ in range(self.count(link) - count):
            self.take(link, self.held(link).bit_length() - 1)

    def cells(self) -> Cells:
        counts = [held.bit_count() for held in self._held]
        numbers: Ints = np.fromiter((c for held in self._held for c in members(held)), np.int64)
        return Cells(np.repeat(self.rules.links, counts), *np.divmod(numbers, self._width))

    def _with_radios(self, link: int) -> int:
        """The cells in which both ends have a radio and may use the channel."""
        cells = -1
        for node in self.rules.ends[link]:
            if 0 < self._network.nodes.max_cells[node] <= self._table_size[node]:
                return 0
            cells &= self._channels_of(node) & ~self._no_radio_free[node]
        return cells

    def _toggle(self, link: int, cell: int, change: int) -> None:
        position, slot = self.rules.position[link], cell // self._width
        self._held[position] ^= 1 << cell
        if self.sums:
            (self.sums.add if change > 0 else self.sums.remove)(position, cell)
        for node in self.rules.ends[link]:
            self._table_size[node] += change
            busy = self._radios_busy[node]
            if max(busy[slot], busy[slot] + change) == self._network.nodes.radios[node]:
                self._no_radio_free[node] ^= self._span(range(slot, slot + 1))
            busy[slot] += change

    def _channels_of(self, node: int) -> int:
        if node not in self._on_its_channels:
            nodes, tuned = self._network.nodes, self._tuned[node]
            channels = tuned if tuned.sum() >= nodes.radios[node] else nodes.allowed[node]
            pattern = sum(1 << channel for channel in np.flatnonzero(channels).tolist())
            self._on_its_channels[node] = self._first_channel * pattern
        return self._on_its_channels[node]
