"""Each node's *target*, its table of the plan, and its *goal*, what it is to have on the way."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.ledger import Ledger
from jrcasd.control.rollout.node_table import Amendment, Lane, LinkKey, Table, timing_of
from jrcasd.control.rollout.ordering import Ordering
from jrcasd.control.rollout.retuning.retuning import Retuning
from jrcasd.control.rollout.transition.make_before_break import MakeBeforeBreak
from jrcasd.control.rollout.transition.tables import NodeTables
from jrcasd.model.network import Network


class Goals:
    def __init__(
        self,
        ledgers: Mapping[str, Ledger],
        present: Collection[str],
        cells_in_force: CellsInForce,
        timeout_seconds: float,
        journal: Journal,
        records: Mapping[str, bytes],
        now: float,
    ) -> None:
        self.targets: dict[str, Table] = {}
        self.network: Network | None = None
        self.pinned: set[str] = set()  # the plan goes around them
        self.draining_mbps: dict[LinkKey, float] = {}
        self._cells = cells_in_force
        tables = NodeTables(ledgers, self.target, present, self.pinned)
        given_up_mbps = float(records.get(keys.GIVEN_UP, 0))
        self.slotted = MakeBeforeBreak(tables, ledgers, cells_in_force, given_up_mbps)
        nodes = ledgers, self.target, present, self.pinned
        self.retuning = Retuning(*nodes, cells_in_force, timeout_seconds, journal, records, now)
        self.ordering: Ordering = self.slotted

    def target(self, node: str) -> Table:
        return self.targets.get(node) or Table(
            self.network.frame if self.network else Table().frame
        )

    def aim(
        self,
        network: Network,
        planned_mbps: float,
        is_last_plan: bool,
        news: Mapping[str, Amendment],
        draining: Iterable[LinkKey],
    ) -> set[str]:
        """Returns the nodes whose targets have changed. `draining` links work until left."""
        left, frame = self.network, network.frame
        changed = {
            node: table
            for node, amendment in news.items()
            if (table := amendment.applied_to(self.target(node), frame)) != self.target(node)
        }
        if reframed := left is None or left.frame != frame:
            changed = {n: replace(t, frame=frame) for n, t in self.targets.items()} | changed
        old: dict[Lane, int] = {}
        new: dict[Lane, int] = {}
        for node, table in changed.items():
            had = self.target(node).slots
            for lane in had | table.slots if reframed else news[node].slots:
                if lane.link[0] == node:  # the receiver's table has the same lane
                    old[lane], new[lane] = had.get(lane, 0), table.slots.get(lane, 0)
        self._cells.move_wanted(old, new, timing_of(frame), left)
        self.targets |= changed
        for node, table in changed.items():
            if not (table.slots or table.routes or table.backups or table.tunings):
                del self.targets[node]
        self.draining_mbps = {
            link: self.draining_mbps.get(link) or float(left.links.capacity_mbps[at])
            for link in draining
            if link in network.link_index and left and (at := left.link_index.get(link)) is not None
        }
        self.network = network
        if network.is_contended:
            self.slotted.stop()
            self.retuning.aim(network)
        else:
            self.retuning.stop()
            self.slotted.aim(network, planned_mbps, is_last_plan, changed, self.draining_mbps)
        self.ordering = self.retuning if network.is_contended else self.slotted
        return set(changed)

    def set_pinned(self, node: str, is_pinned: bool) -> None:
        (self.pinned.add if is_pinned else self.pinned.discard)(node)
        self.ordering.reconsider(node)
