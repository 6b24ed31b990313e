"""The last resort: takes what is lost out of the tables while no plan does.

It needs no planner, and only removes from tables that were verified, so it can cause no collision
and no loop. The plan stays as it was, and the next one is applied to its tables.
"""

import math
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from functools import cache
from itertools import filterfalse
from typing import TypeVar

import numpy as np

from jrcas.v1.scenario_pb2 import Link, Scenario
from jrcasd.control.rollout.node_radios import NodeRadios
from jrcasd.control.rollout.node_table import Amendment, Entry, Lane, LinkKey, Table
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.formats.codec.scenario import nodes_of
from jrcasd.model.delta import rows_of
from jrcasd.model.network import Network

PATIENCE_SECONDS = 2.0  # for a repair, which also finds another way

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Withdrawal:
    def __init__(self, target: Callable[[str], Table], drained: Container[str]) -> None:
        self._target, self._drained = target, drained
        self._planned: dict[str, Table] = {}  # of the nodes whose target is less than that
        self.due_at = math.inf
        self._is_overdue = True  # after a start, nobody knows how long a change has waited
        self._revision = 0  # of its last look. A plan for an earlier one may use what was lost.

    def note_change(self, now: float) -> None:
        self.due_at = min(self.due_at, now + PATIENCE_SECONDS)

    def is_due(self, now: float) -> bool:
        if is_due := self.due_at <= now:
            self.due_at, self._is_overdue = math.inf, True
        return is_due

    def applied(
        self,
        network: Network,
        news: Mapping[str, Amendment],
        planned: Snapshot,
        current: Snapshot | None,
    ) -> tuple[Network, Mapping[str, Amendment]]:
        """What to aim at, given a plan's news. `current` is None if the plan is for it."""
        if current is None:
            self.due_at, self._is_overdue = math.inf, False
        if self._is_overdue:
            self._revision = (current or planned).revision
        if not (self._is_overdue or self._planned or planned.revision < self._revision):
            return network, news
        before, self._planned, self._is_overdue = self._planned, {}, False

        @cache
        def whole(node: str) -> Table:
            table = before.get(node) or self._target(node)
            return news[node].applied_to(table, network.frame) if node in news else table

        left = _Remains(planned, current or planned, self._drained, network.is_contended)
        left.fit_radios(network, whole)
        peers = {end for node in left.changed for x in whole(node).slots for end in x.link[:2]}
        amendments = dict(news)
        for node in {*before, *left.changed, *peers}:
            if (table := left.of(node, whole(node))) != whole(node):
                self._planned[node] = whole(node)
            amendments[node] = _between(self._target(node), table)
        capacity_mbps = network.links.capacity_mbps * [*map(left.has_link, network.link_keys)]
        links = replace(network.links, capacity_mbps=capacity_mbps)
        return replace(network, links=links), amendments


class _Remains:
    """What the mesh can still do of what it could when the plan was made."""

    def __init__(
        self, planned: Snapshot, current: Snapshot, drained: Container[str], is_contended: bool
    ) -> None:
        self.changed = {
            node: Scenario.FromString(current.parts.get(node, b""))
            for node, part in planned.parts.items()
            if current.parts.get(node) != part
        }
        links = [
            link
            for part in self.changed.values()
            for link in part.links
            # A drained link still works, and is left only once there is another way.
            if link.capacity_mbps or link.source in drained or link.target in drained
        ]
        self._links = {(link.source, link.target, link.flavor): link for link in links}
        self._unfit: dict[Lane, int] = {}  # cells that one of their ends can no longer run
        self._slotless = {(x.source, x.target) for x in links if x.wired or is_contended}

    def has_link(self, link: LinkKey) -> bool:
        return link[0] not in self.changed or link in self._links

    def fit_radios(self, network: Network, table_of: Callable[[str], Table]) -> None:
        without_links = replace(network, links=rows_of(network.links, np.zeros(0, np.int64)))
        for part in self.changed.values():
            for node in part.nodes:
                had = {x: mask for x, mask in table_of(node.id).slots.items() if self._has_lane(x)}
                alone = replace(without_links, nodes=nodes_of([node], network.channel_ids))
                fitted = NodeRadios(alone, node.id).fitted(had)
                for lane, mask in had.items():
                    self._unfit[lane] = self._unfit.get(lane, 0) | mask & ~fitted.get(lane, 0)

    def of(self, node: str, table: Table) -> Table:
        slots = {
            lane: left
            for lane, mask in table.slots.items()
            if self._has_lane(lane) and (left := mask & ~self._unfit.get(lane, 0))
        }
        cut = {lane.link[:2] for lane in table.slots if lane not in slots}
        ways = self._slotless | {lane.link[:2] for lane in slots}

        def is_lost(hop: str) -> bool:
            return (node, hop) not in ways and (node in self.changed or (node, hop) in cut)

        routes, backups = (_without(each, is_lost) for each in (table.routes, table.backups))
        return Table(table.frame, slots, routes, backups, table.tunings, table.next_hop_radios)

    def _has_lane(self, lane: Lane) -> bool:
        link = self._links.get(lane.link)
        return self.has_link(lane.link) and (link is None or _carries(link, lane))


def _carries(link: Link, lane: Lane) -> bool:
    return (
        lane.channel in (link.channels or [lane.channel])
        and (not link.HasField("source_radio") or link.source_radio == lane.source_radio)
        and (not link.HasField("target_radio") or link.target_radio == lane.target_radio)
    )


def _without(entries: Mapping[str, Entry], is_lost: Callable[[str], bool]) -> dict[str, Entry]:
    left = ((name, each.only(filterfalse(is_lost, each.hops))) for name, each in entries.items())
    return {demand: entry for demand, entry in left if entry}


def _between(old: Table, new: Table) -> Amendment:
    slots = {lane: mask or 0 for lane, mask in _changes(old.slots, new.slots).items()}
    routes, backups = _changes(old.routes, new.routes), _changes(old.backups, new.backups)
    return Amendment(slots, routes, backups, new.tunings, new.next_hop_radios)


def _changes(old: dict[_Key, _Value], new: dict[_Key, _Value]) -> dict[_Key, _Value | None]:
    return {key: new.get(key) for key in old | new if old.get(key) != new.get(key)}
