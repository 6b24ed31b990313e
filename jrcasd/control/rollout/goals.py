"""Each node's *target*, its table of the plan, and its *goal*, what it is to have on the way."""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.clearance import Clearance
from jrcasd.control.rollout.ledger import Ledger
from jrcasd.control.rollout.node_table import Amendment, Lane, LinkKey, Table, timing_of
from jrcasd.control.rollout.transition.tables import NodeTables
from jrcasd.control.rollout.transition.traffic_model import TrafficModel
from jrcasd.control.rollout.transition.transition import Transition
from jrcasd.model.network import Network

# Answers gather for this long between two passes of a transition, unless all are in.
PASS_SECONDS, PASS_SECONDS_FOR_A_NODE = 0.04, 0.0005


class Goals:
    def __init__(
        self,
        ledgers: Mapping[str, Ledger],
        present: Container[str],
        cells_in_force: CellsInForce,
        given_up_mbps: float,
    ) -> None:
        self.given_up_mbps = given_up_mbps  # outlives a restart, to count as spent
        self.targets: dict[str, Table] = {}
        self.network: Network | None = None
        self.pinned: set[str] = set()  # the plan goes around them
        self._cells = cells_in_force
        self._tables = NodeTables(ledgers, self.target, present, self.pinned)
        self._planned_mbps = 0.0
        self._is_last_plan = True  # or the planner goes on, and the next may carry more
        self.draining_mbps: dict[LinkKey, float] = {}
        self._transition: Transition | None = None
        self._unsure = set(ledgers)  # nodes that it concerns
        self._is_outdated = False  # the transition has yet to hear of a change
        self._is_new_air = False  # and by that change, cells in force may have come to collide
        self._changed: set[str] = set()  # nodes whose tables have, since the last pass
        self._pass_at = -math.inf

    @property
    def is_moving(self) -> bool:
        return self._transition is not None or self._is_outdated

    @property
    def due_at(self) -> float:
        if self._is_outdated or (self._transition and self._transition.has_work):
            return -math.inf
        if not (self._transition and self._changed):
            return math.inf
        return -math.inf if self._is_all_answered(self._transition) else self._pass_at

    def target(self, node: str) -> Table:
        return self.targets.get(node) or Table(
            self.network.frame if self.network else Table().frame
        )

    def goal(self, node: str) -> Table:
        return self._transition.goal(node) if self._transition else self.target(node)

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
        if reframed := left is None or left.frame != frame or network.is_contended:
            self._transition = None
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
        self.network, self._planned_mbps, self._is_outdated = network, planned_mbps, True
        self._is_last_plan = is_last_plan
        self._unsure |= changed.keys()
        self._is_new_air |= left is None or any(
            getattr(left, part) is not getattr(network, part)
            for part in ("nodes", "links", "radio_model")
        )
        return set(changed)

    def note(self, node: str) -> None:
        """It has been sent a table, has answered, or has come or gone."""
        if self._transition and node in self._transition.nodes:
            self._changed.add(node)

    def set_pinned(self, node: str, is_pinned: bool) -> None:
        (self.pinned.add if is_pinned else self.pinned.discard)(node)
        self.reconsider(node)

    def reconsider(self, node: str) -> None:
        """It runs something else than it was sent."""
        self._unsure.add(node)
        self._is_outdated = self.network is not None

    def advance(
        self, now: float, is_all_sent: bool, clearance: Clearance, may_force: bool
    ) -> set[str]:
        """Returns the nodes whose goals may have changed. `may_force`: no more can be sent."""
        is_new = self._is_outdated
        nodes = self._take_up_plan() if is_new else set()
        if not (transition := self._transition):
            return nodes
        if is_new or (is_all_sent and self.due_at <= now):
            changed, self._changed = self._changed, set()
            nodes |= changed | transition.advance(changed)
            self._pass_at = now + PASS_SECONDS + PASS_SECONDS_FOR_A_NODE * len(transition.nodes)
        elif may_force and self._is_all_answered(transition):
            nodes = transition.force(clearance)
        if transition.is_over:
            nodes, self._transition = transition.nodes, None
        self.given_up_mbps = 0.0 if transition.is_over else transition.given_up_mbps
        return nodes

    def _take_up_plan(self) -> set[str]:
        """With no route in force, or none on these slots, there is no traffic to keep."""
        assert self.network
        network, tables, nodes = self.network, self._tables, self._unsure
        self._unsure, self._is_outdated = set(), False
        may_collide, self._is_new_air = self._is_new_air, False
        if not self._transition:
            nodes = {node for node in nodes if not tables.is_at_target(node)}
            latest = map(tables.latest, nodes)
            if network.is_contended or not any(
                t.routes and t.frame.has_slots_of(network.frame) for t in latest
            ):
                self.given_up_mbps = 0.0
                return set()
            model = TrafficModel(tables, network, self._cells)
            self._transition, self._changed = Transition(model, self.given_up_mbps), set()
        self._transition.aim(
            nodes, network, self._planned_mbps, self._is_last_plan, self.draining_mbps, may_collide
        )
        return nodes

    def _is_all_answered(self, transition: Transition) -> bool:
        return not any(map(self._tables.is_busy, transition.nodes))
