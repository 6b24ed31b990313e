"""Idle cells that links take for the time of a transition, so that old ones can go at no loss."""

from jrcasd.control.rollout.clearance import Clearance
from jrcasd.control.rollout.node_table import Lane, LinkKey
from jrcasd.control.rollout.transition.blockers import Blockers
from jrcasd.control.rollout.transition.handover import Handover, LinkCell
from jrcasd.interference.across_channels import overlaps_by_id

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
            overlaps = overlaps_by_id(handover.network)
            for rival in self._blockers.rivals[old.link]:
                for _, channel, slot in handover.missing.get(rival, ()):
                    for key in free:
                        free[key] &= ~(overlaps[key[1]][channel] << slot)
            for lane, idle in lanes.items():
                if slots := idle & free[lane[:2]]:
                    cell = LinkCell(*lane[:2], slots.bit_length() - 1)
                    handover.borrowed[cell], taken = lane, taken | 1 << cell.slot
                    handover.news.update(old.link[:2])
                    self._tried.add(cell)
                    break

    def _idle_lanes(self, link: LinkKey) -> dict[Lane, int]:
        """Pairs of radios, and the slots in which neither they nor the link have a use."""
        lanes = {}
        for channel in self._handover.network.channel_ids:
            idle = [self._idle_radios(end, link, channel) for end in link[:2]]
            if all(idle):
                source, target = (max(each, key=lambda x: each[x].bit_count()) for each in idle)
                lanes[Lane(link, channel, source, target)] = idle[0][source] & idle[1][target]
        return lanes

    def _idle_radios(self, node: str, link: LinkKey, channel: int) -> dict[int, int]:
        """A static radio may stay on its channel for now, whatever the plan has for it."""
        tables, frame = self._handover.tables, self._handover.network.frame
        radios, target = self._handover.radios[node], tables.target(node)
        usable = (1 << frame.slots) - (1 << frame.reserved_slots)
        idle = dict.fromkeys(radios.radios_for(link, channel), usable)
        tuned = {x.radio_at(node) for x in tables.latest(node).slots if x.channel == channel}
        for radio in idle:
            stays = radio in tuned and radios.retune_slots[radio] >= frame.slots
            for table in *tables.possible(node), target:
                for lane, slots in table.slots.items():
                    on = lane.channel if stays and table is target else channel
                    idle[radio] &= ~radios.taken_by(lane, slots, radio, on)
                    idle[radio] &= ~(slots * (lane.link == link))
        return idle
