"""One node's next table: as much of its goal as is safe now."""

from collections.abc import Container, Mapping
from typing import NamedTuple

from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.clearance import SlotSets
from jrcasd.control.rollout.ledger import Ledger
from jrcasd.control.rollout.node_radios import MeshRadios, NodeRadios
from jrcasd.control.rollout.node_table import Entry, Lane, Table, amended, timing_of


class Shortfall(NamedTuple):
    cells: int  # that it will send in
    routes: int

    @staticmethod
    def of(node: str, table: Table, target: Table) -> "Shortfall":
        cells = sum(
            (slots & ~table.slots.get(lane, 0)).bit_count()
            for lane, slots in target.slots.items()
            if lane.link[0] == node
        )
        routes = sum(table.routes.get(name) != entry for name, entry in target.routes.items())
        return Shortfall(cells, routes)


class Step:
    """Made first, to say which cells it needs cleared; `table` then takes the answer."""

    def __init__(
        self,
        node: str,
        goal: Table,
        ledgers: Mapping[str, Ledger],
        cells_in_force: CellsInForce,
        pinned: Container[str],
    ) -> None:
        self.node, self.goal, self._pinned = node, goal, pinned
        self._ledgers, self._cells = ledgers, cells_in_force
        self._timing = timing_of(goal.frame)
        self._latest = ledgers[node].latest or Table(goal.frame)
        self._has = self._latest.airtime
        self.needs: SlotSets = {}
        self._keeps_slots = (self._latest.frame, self._latest.slots) == (goal.frame, goal.slots)
        for lane, slots in () if self._keeps_slots else goal.slots.items():
            if new := slots & ~self._had(lane):
                key = lane.link, lane.channel
                self.needs[key] = self.needs.get(key, 0) | new
        self._wait_for_listeners()

    def table(self, cleared: SlotSets, radios: MeshRadios) -> Table:
        # A node that is not in the network has no radios to share, and its goal has no cells.
        slots = self.goal.slots
        if slots and not (self._keeps_slots and radios[self.node].last_fitted == slots):
            slots = self._slots(cleared, radios[self.node])
        routes = self._loop_free(self.goal.routes, self._latest.routes)
        backups = self._loop_free(self.goal.backups, self._latest.backups)
        hop_radios = self.goal.next_hop_radios
        if routes != self.goal.routes:  # some still lead to the hops from before
            hop_radios = self._latest.next_hop_radios | hop_radios
        table = Table(self.goal.frame, slots, routes, backups, self.goal.tunings, hop_radios)
        return self.goal if table == self.goal else table

    def _slots(self, cleared: SlotSets, radios: NodeRadios) -> dict[Lane, int]:
        """Where not all fit the node, kept cells come first, then lingering ones, then new."""
        lingering = self._lingering()
        slots = {lane: mask & self._had(lane) for lane, mask in self.goal.slots.items()}
        new = {}
        for lane, mask in self.goal.slots.items():
            key = lane.link, lane.channel
            if granted := mask & self.needs.get(key, 0) & cleared.get(key, 0):
                new[lane] = granted
        if not any(radios.retune_slots):
            return radios.fitted(slots, lingering, new)
        # If it has come to retune more slowly, the kept cells that the plan wants are to stay.
        planned = {lane: mask & self._wanted(lane) for lane, mask in slots.items()}
        return radios.fitted(planned, slots, lingering, new)

    def _wanted(self, lane: Lane) -> int:
        return self._cells.wanted.get(lane.link, {}).get((self._timing, lane.channel), 0)

    def _had(self, lane: Lane) -> int:
        return self._has.get(lane.link, {}).get((self._timing, lane.channel), 0)

    def _wait_for_listeners(self) -> None:
        """On a link that carries traffic, a packet sent before its receiver listens is lost."""
        running = self._ledgers[self.node].in_force
        if not (self.needs and running):
            return
        in_use = {hop for entry in running.table.routes.values() for hop in entry.hops}
        for link, channel in self.needs:
            peer = self._ledgers.get(link[1])
            if link[1] in in_use and peer and not peer.is_down:
                listening = peer.in_force.table.airtime.get(link, {}) if peer.in_force else {}
                self.needs[link, channel] &= listening.get((self._timing, channel), 0)

    def _lingering(self) -> dict[Lane, int]:
        """A receiver listens on a link that stays in use until the sender has stopped."""
        lingering, cells_in_force = {}, self._cells
        if self._latest.frame.has_slots_of(self.goal.frame):
            for lane, slots in self._latest.slots.items():
                link, key = lane.link, (self._timing, lane.channel)
                if (
                    link[1] == self.node
                    and link[0] not in self._pinned  # it would never stop
                    and link in cells_in_force.stale
                    and link in self.goal.airtime
                ):
                    sending = cells_in_force.footprint(link[0]).links.get(link, {}).get(key, 0)
                    slots &= sending & ~self.goal.airtime[link].get(key, 0)
                    if kept := slots & cells_in_force.stale[link].get(key, 0):
                        lingering[lane] = kept
        return lingering

    def _loop_free(self, goal: dict[str, Entry], before: dict[str, Entry]) -> dict[str, Entry]:
        """A next hop waits while it might send the packets back."""
        changed: dict[str, Entry | None] = {}
        for demand, entry in goal.items():
            had = before[demand].hops if demand in before else ()
            if entry.hops != had:
                changed[demand] = entry.only(
                    hop
                    for hop in entry.hops
                    if hop in had or not self._cells.leads_to(self.node, demand, hop)
                )
        return amended(goal, changed)
