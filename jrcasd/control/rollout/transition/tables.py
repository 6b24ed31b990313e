"""The three tables of each node that a transition works from."""

from collections.abc import Callable, Container, Mapping

from jrcasd.control.rollout.ledger import Ledger
from jrcasd.control.rollout.node_table import Table


class NodeTables:
    """A node that has no table in force, or is pinned, counts as at its target."""

    def __init__(
        self,
        ledgers: Mapping[str, Ledger],
        target: Callable[[str], Table],
        present: Container[str],
        pinned: Container[str],
    ) -> None:
        self._ledgers, self.target, self._present = ledgers, target, present
        self._pinned = pinned

    def latest(self, node: str) -> Table:
        ledger = self._ledger(node)
        return ledger.latest or Table() if ledger else self.target(node)

    def in_force(self, node: str) -> Table:
        ledger = self._ledger(node)
        return ledger.in_force.table if ledger and ledger.in_force else self.target(node)

    def possible(self, node: str) -> tuple[Table, Table]:
        return self.in_force(node), self.latest(node)

    def takes_part(self, node: str) -> bool:
        return self._ledger(node) is not None

    def is_at_target(self, node: str) -> bool:
        return self.in_force(node) == self.latest(node) == self.target(node)

    def is_away(self, node: str) -> bool:
        """It takes no table now."""
        ledger = self._ledger(node)
        return bool(ledger and (ledger.is_rejecting or node not in self._present))

    def is_busy(self, node: str) -> bool:
        ledger = self._ledger(node)
        return bool(ledger and ledger.sent is not ledger.in_force and not self.is_away(node))

    def _ledger(self, node: str) -> Ledger | None:
        ledger = None if node in self._pinned else self._ledgers.get(node)
        return ledger if ledger and ledger.in_force else None
