"""Idle cells that links take for the time of a transition, so that old ones can go at no loss."""

import numpy as np

from jrcasd.control.rollout.clearance import Clearance
from jrcasd.control.rollout.node_table import Lane, LinkKey
from jrcasd.control.rollout.transition.blockers import Blockers
from jrcasd.control.rollout.transition.handover import Handover, LinkCell

_MOST_AT_ONCE = 100


class Borrowing:
    def __init__(self, handover: Handover, blockers: Blockers) -> None:
        self._handover, self._blockers = handover, blockers
        self._tried: set[LinkCell] = set()

    def replace(self, cells: list[LinkCell], clearance: Clearance) -> None:
        """Each at most once. What was borrowed before and has not come is given up."""
        handover, taken = self._handover, 0
        handover.news.update(*(cell.link[:2] for cell in handover.borrowed))
        handover.borrowed = {}
        for old in [cell for cell in cells if cell not in self._tried][:_MOST_AT_ONCE]:
            self._tried.add(old)
            lanes = self._idle_lanes(old.link)
            free = clearance.clear({lane[:2]: s & ~taken for lane, s in lanes.items()}, tuple)
            for rival in self._blockers.rivals[old.link]:
                for _, channel, slot in handover.missing.get(rival, ()):
                    free[old.link, channel] = free.get((old.link, channel), 0) & ~(1 << slot)
            for lane, idle in lanes.items():
                if slots := idle & free[lane[:2]]:
                    cell = LinkCell(*lane[:2], slots.bit_length() - 1)
                    handover.borrowed[cell], taken = lane, taken | 1 << cell.slot
                    handover.news.update(old.link[:2])
                    self._tried.add(cell)
                    break

    def _idle_lanes(self, link: LinkKey) -> dict[Lane, int]:
        """Pairs of radios, and the slots in which neither they nor the link have a use."""
        handover, network, ends = self._handover, self._handover.network, link[:2]
        at = [network.nodes.index[end] for end in ends]
        usable = (1 << network.frame.slots) - (1 << network.frame.reserved_slots)
        idle = [dict.fromkeys(range(network.nodes.radios[node]), usable) for node in at]
        for end, radios in zip(ends, idle, strict=True):
            for table in *handover.tables.possible(end), handover.tables.target(end):
                for lane, slots in table.slots.items():
                    for radio in radios:
                        if lane.link == link or lane.radio_at(end) == radio:
                            radios[radio] &= ~slots
        lanes = [lane for lane in handover.tables.latest(ends[0]).slots if lane.link == link]
        if not network.policy.static_channels:
            channels = np.compress(network.nodes.allowed[at].all(axis=0), network.channel_ids)
            freest = [max(each, key=lambda radio: each[radio].bit_count()) for each in idle]
            lanes = [Lane(link, channel, *freest) for channel in channels.tolist()]
        return {x: idle[0].get(x.source_radio, 0) & idle[1].get(x.target_radio, 0) for x in lanes}
