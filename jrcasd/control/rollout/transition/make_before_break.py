"""The `Ordering` with slots: it starts and paces a transition where there is traffic to keep."""

import math
from collections.abc import Iterable

from jrcasd.control.rollout.cells_in_force import CellsInForce
from jrcasd.control.rollout.clearance import Clearance
from jrcasd.control.rollout.node_table import LinkKey, Table
from jrcasd.control.rollout.ordering import seconds_between_passes
from jrcasd.control.rollout.transition.tables import NodeTables
from jrcasd.control.rollout.transition.traffic_model import TrafficModel
from jrcasd.control.rollout.transition.transition import Transition
from jrcasd.model.network import Network


class MakeBeforeBreak:
    def __init__(
        self,
        tables: NodeTables,
        nodes: Iterable[str],
        cells_in_force: CellsInForce,
        given_up_mbps: float,
    ) -> None:
        self.given_up_mbps = given_up_mbps  # outlives a restart, to count as spent
        self._network: Network | None = None
        self._cells, self._tables = cells_in_force, tables
        self._planned_mbps = 0.0
        self._is_last_plan = True  # or the planner goes on, and the next may carry more
        self._draining_mbps: dict[LinkKey, float] = {}
        self._transition: Transition | None = None
        self._unsure = set(nodes)  # nodes that it concerns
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

    def goal(self, node: str) -> Table:
        return self._transition.goal(node) if self._transition else self._tables.target(node)

    def aim(
        self,
        network: Network,
        planned_mbps: float,
        is_last_plan: bool,
        retargeted: Iterable[str],
        draining_mbps: dict[LinkKey, float],
    ) -> None:
        left = self._network
        if left is None or left.frame != network.frame:
            self._transition = None
        self._network, self._planned_mbps, self._is_outdated = network, planned_mbps, True
        self._is_last_plan, self._draining_mbps = is_last_plan, draining_mbps
        self._unsure.update(retargeted)
        self._is_new_air |= left is None or any(
            getattr(left, part) is not getattr(network, part)
            for part in ("nodes", "links", "radio_model")
        )

    def stop(self) -> None:
        """The mesh has no slots any more."""
        self._network, self._transition, self.given_up_mbps = None, None, 0.0

    def note(self, node: str) -> None:
        if self._transition and node in self._transition.nodes:
            self._changed.add(node)

    def reconsider(self, node: str) -> None:
        self._unsure.add(node)
        self._is_outdated = self._network is not None

    def advance(
        self, now: float, is_all_sent: bool, clearance: Clearance, may_force: bool
    ) -> set[str]:
        is_new = self._is_outdated
        nodes = self._take_up_plan() if is_new else set()
        if not (transition := self._transition):
            return nodes
        if is_new or (is_all_sent and self.due_at <= now):
            changed, self._changed = self._changed, set()
            nodes |= changed | transition.advance(changed)
            self._pass_at = now + seconds_between_passes(len(transition.nodes))
        elif may_force and self._is_all_answered(transition):
            nodes = transition.force(clearance)
        if transition.is_over:
            nodes, self._transition = transition.nodes, None
        self.given_up_mbps = 0.0 if transition.is_over else transition.given_up_mbps
        return nodes

    def _take_up_plan(self) -> set[str]:
        """With no route in force, or none on these slots, there is no traffic to keep."""
        assert self._network
        network, tables, nodes = self._network, self._tables, self._unsure
        self._unsure, self._is_outdated = set(), False
        may_collide, self._is_new_air = self._is_new_air, False
        if not self._transition:
            nodes = {node for node in nodes if not tables.is_at_target(node)}
            latest = map(tables.latest, nodes)
            if not any(t.routes and t.frame.has_slots_of(network.frame) for t in latest):
                self.given_up_mbps = 0.0
                return set()
            model = TrafficModel(tables, network, self._cells)
            self._transition, self._changed = Transition(model, self.given_up_mbps), set()
        self._transition.aim(
            nodes, network, self._planned_mbps, self._is_last_plan, self._draining_mbps, may_collide
        )
        return nodes

    def _is_all_answered(self, transition: Transition) -> bool:
        return not any(map(self._tables.is_busy, transition.nodes))
