"""The wait of a controller that has lost its state, in which every node keeps its table.

It first learns what the nodes run, which safety needs. It then waits for a plan that does as well
as those tables, because what the operator had declared is lost too.
"""

import math
from collections.abc import Callable, Mapping

from jrcasd.control.rollout.node_table import Table
from jrcasd.control.rollout.traffic import offered_mbps
from jrcasd.formats.text.wording import shown

QUIET_SECONDS = 4.0  # longer than an agent waits between two tries to connect
AS_WELL = 0.9  # of their throughput: two plans for one mesh differ by about this much
_DEMANDS_NAMED = 3


class Gathering:
    def __init__(self, timeout_seconds: float, now: float) -> None:
        self._deadline = now + timeout_seconds
        self._quiet_at = now + QUIET_SECONDS
        self._heard: set[str] = set()
        self._awaited: set[str] = set()
        self._tables: dict[str, Table] = {}
        self.due_at = min(self._deadline, self._quiet_at)
        self.waiting_for = "the nodes to show the tables that they run"
        self.is_overruled = False  # the operator takes the plan as it is
        self.is_compared = False  # with the newest plan

    def hear(self, node: str, table: Table | None, now: float) -> None:
        self._heard.add(node)
        self._awaited.discard(node)
        if table:
            self._awaited |= {end for lane in table.slots for end in lane.link[:2]} - self._heard
            self._quiet_at, self._tables[node], self.is_compared = now + QUIET_SECONDS, table, False

    def is_over(
        self, now: float, planned: Mapping[str, Table] | None, has_ended: Callable[[str], bool]
    ) -> bool:
        """`planned` is none without a current plan. `has_ended`: nobody needs that demand now."""
        is_quiet = now >= self._quiet_at
        self.due_at = self._deadline if is_quiet else min(self._deadline, self._quiet_at)
        if now < self._deadline and not (is_quiet and planned is not None and not self._awaited):
            return False
        self.due_at = math.inf
        if not (self.is_overruled or self.is_compared or planned is None):
            self.waiting_for, self.is_compared = self._lacking(planned, has_ended), True
        return self.is_overruled or not self.waiting_for

    def _lacking(self, planned: Mapping[str, Table], has_ended: Callable[[str], bool]) -> str:
        had = {
            name: mbps for name, mbps in offered_mbps(self._tables).items() if not has_ended(name)
        }
        has = offered_mbps(planned)
        if dropped := sorted(had.keys() - has.keys()):
            more = len(dropped) - _DEMANDS_NAMED
            names = ", ".join(map(shown, dropped[:_DEMANDS_NAMED])) + f" and {more} more" * (
                more > 0
            )
            return f"a plan that serves {names}, as the tables in force do"
        if (planned_mbps := sum(has.values())) < AS_WELL * (held_mbps := sum(had.values())):
            held = f"the {held_mbps:.4g} Mb/s of the tables in force"
            return f"a plan near {held} (this one has {planned_mbps:.4g})"
        return ""
