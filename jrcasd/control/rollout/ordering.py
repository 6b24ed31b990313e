"""What chooses the order of a rollout: `transition/` with slots, and `retuning/` without."""

from typing import Protocol

from jrcasd.control.rollout.clearance import Clearance
from jrcasd.control.rollout.node_table import Table


class Ordering(Protocol):
    """Its goals are wishes: `stepping` still keeps each table free of collisions and loops."""

    @property
    def is_moving(self) -> bool: ...

    @property
    def due_at(self) -> float: ...

    def goal(self, node: str) -> Table: ...

    def note(self, node: str) -> None:
        """It has been sent a table, has answered, or has come or gone."""

    def reconsider(self, node: str) -> None:
        """It runs something else than it was sent."""

    def advance(
        self, now: float, is_all_sent: bool, clearance: Clearance, may_force: bool
    ) -> set[str]:
        """Returns the nodes whose goals may have changed. `may_force`: no more can be sent."""


def seconds_between_passes(nodes: int) -> float:
    """Answers gather for this long, unless all are in."""
    return 0.04 + 0.0005 * nodes
