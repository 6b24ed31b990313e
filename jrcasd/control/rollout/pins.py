"""A connected node that takes no table for the node timeout is *pinned*: plans go around it."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.rollout.ledger import Footprint, Ledger
from jrcasd.control.rollout.node_table import LinkKey, Table
from jrcasd.model.network import Network


class Pin(NamedTuple):
    table: Table  # that the node is taken to run
    footprint: Footprint  # of all that it may run


@dataclass(frozen=True)
class Pinned:
    """What the planner is told."""

    nodes: dict[str, Pin] = field(default_factory=dict)
    # For their links, the last network known to have each.
    origins: dict[LinkKey, Network] = field(default_factory=dict, compare=False)


class Pins:
    def __init__(
        self,
        timeout_seconds: float,
        journal: Journal,
        records: Mapping[str, bytes],
        ledgers: Mapping[str, Ledger],
        present: Container[str],
    ) -> None:
        self._timeout_seconds, self._journal = timeout_seconds, journal
        self._ledgers, self._present = ledgers, present
        saved = keys.under(records, keys.PINNED)
        self.nodes = {node: _pin(ledgers[node], record == b"1") for node, record in saved.items()}
        self._behind_since: dict[str, float] = {}  # oldest first
        self._to_look_at: dict[str, None] = {}
        self._causes: list[str] = []

    @property
    def due_at(self) -> float:
        if self._causes:
            return -math.inf
        times = (since for node, since in self._behind_since.items() if node in self._present)
        return next(times, math.inf) + self._timeout_seconds

    def note(self, node: str) -> None:
        """Its ledger has changed, or it has come or gone."""
        self._to_look_at[node] = None

    def release(self, node: str) -> None:
        """It has taken a table, or is gone."""
        self._behind_since.pop(node, None)
        if node in self.nodes:
            del self.nodes[node]
            self._journal.put(keys.PINNED + node, None)
            self._causes.append(f"node {node} no longer pinned")

    def excuse(self, node: str, now: float) -> None:
        if self._behind_since.pop(node, None) is not None:
            self._behind_since[node] = now

    def look(self, now: float) -> None:
        for node in self._to_look_at:
            if node not in self._present:
                continue
            if (ledger := self._ledgers[node]).is_in_sync:
                self.release(node)
            elif node in self.nodes:
                self._set(node)
            elif ledger.sent:
                self._behind_since.setdefault(node, now)
        self._to_look_at = {}

    def expire(self, now: float) -> list[str]:
        """Pins those whose time is up, and returns them."""
        self.look(now)
        expired = []
        for node, since in self._behind_since.items():
            if now < since + self._timeout_seconds:
                break
            expired += [node] * (node in self._present)
        for node in expired:
            del self._behind_since[node]
            self._set(node)
        return expired

    def take_causes(self) -> list[str]:
        """The changes that call for a new plan."""
        causes, self._causes = self._causes, []
        return causes

    def _set(self, node: str) -> None:
        ledger = self._ledgers[node]
        if (pin := _pin(ledger, ledger.is_confirmed)) != self.nodes.get(node):
            self.nodes[node] = pin
            self._journal.put(keys.PINNED + node, b"1" if ledger.is_confirmed else b"0")
            self._causes.append(f"node {node} pinned")


def _pin(ledger: Ledger, is_confirmed: bool) -> Pin:
    """Nothing is routed over a table that the node may have lost."""
    table = ledger.in_force.table if ledger.in_force and is_confirmed else Table()
    return Pin(table, ledger.footprint())
