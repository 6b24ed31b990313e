"""What a plan wants of the nodes' tables, worked out only where it differs from the plan before."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from jrcas.v1.plan_pb2 import Plan, Route
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.control.publishing.forwarding import forwarding
from jrcasd.control.publishing.plan_wire import Pieces
from jrcasd.control.rollout.node_table import Entry, Lane, Table, mask_of
from jrcasd.formats.codec.plan import Lanes, Tuning
from jrcasd.formats.validation.settings import frame_of
from jrcasd.model.frame import Frame

Key = TypeVar("Key")
Value = TypeVar("Value")


class Amendment(NamedTuple):
    """What changes in one node's table. No slots, or no entry, takes the old ones out."""

    slots: dict[Lane, int]
    routes: dict[str, Entry | None]

    def applied_to(self, table: Table, frame: Frame) -> Table:
        return Table(frame, _amended(table.slots, self.slots), _amended(table.routes, self.routes))


@dataclass(frozen=True)
class Difference:
    amendments: dict[str, Amendment]  # by node
    cells_added: int
    cells_removed: int
    is_same_plan: bool


@dataclass(frozen=True)
class Targets:
    """A plan, with as much of its scenario as shows in tables."""

    frame: Frame = field(default_factory=Frame)
    pieces: Pieces = field(default_factory=Pieces)
    ends: dict[str, tuple[str, str]] = field(default_factory=dict)  # by demand
    addresses: dict[str, tuple[list[str], list[str]]] = field(default_factory=dict)  # by node

    @staticmethod
    def of(scenario: Scenario, pieces: Pieces) -> "Targets":
        addresses = {
            node.id: (node.addresses[:], node.prefixes[:])
            for node in scenario.nodes
            if node.addresses or node.prefixes
        }
        ends = {demand.id: (demand.source, demand.target) for demand in scenario.demands}
        return Targets(frame_of(scenario.frame), pieces, ends, addresses)

    def since(self, old: "Targets", scenario: Scenario) -> Difference:
        """`scenario` is the one that these targets were made of."""
        amendments: dict[str, Amendment] = defaultdict(lambda: Amendment({}, {}))
        added = removed = 0
        for link in _differing(old.pieces.lanes, self.pieces.lanes):
            before, after = old.pieces.lanes.get(link, {}), self.pieces.lanes.get(link, {})
            tunings = _differing(before, after)
            had, has = _cells(before, tunings), _cells(after, tunings)
            added, removed = added + len(has - had), removed + len(had - has)
            slots = {Lane(link, *tuning): mask_of(after.get(tuning, ())) for tuning in tunings}
            for node in link[:2]:
                amendments[node].slots.update(slots)

        rerouted = _differing(old.pieces.routes, self.pieces.routes)
        rerouted += _differing(old.ends, self.ends)
        if self.addresses != old.addresses:
            rerouted += self.ends
        nodes = {node.id: node for node in scenario.nodes}
        demands = {demand.id: demand for demand in scenario.demands}
        for name in dict.fromkeys(rerouted):
            for path in old._route(name).paths:
                for node in path.nodes[:]:
                    amendments[node].routes[name] = None
            if name in demands:
                for node, entry in forwarding(demands[name], self._route(name), nodes).items():
                    amendments[node].routes[name] = Entry.of(entry)
        is_same = (self.frame, self.pieces, self.ends) == (old.frame, old.pieces, old.ends)
        return Difference(dict(amendments), added, removed, is_same)

    def _route(self, demand: str) -> Route:
        return Route.FromString(self.pieces.routes.get(demand, b""))


def whole_tables(scenario: Scenario, plan: Plan) -> Difference:
    """For a rollout that knows no plan yet."""
    return Targets.of(scenario, Pieces.of(plan)).since(Targets(), scenario)


def _amended(old: dict[Key, Value], news: Mapping[Key, Value | None]) -> dict[Key, Value]:
    new = dict(old)
    for key, value in news.items():
        if value:
            new[key] = value
        else:
            new.pop(key, None)
    return new


def _differing(old: Mapping[Key, object], new: Mapping[Key, object]) -> list[Key]:
    gone = [key for key in old if key not in new]
    return gone + [
        key for key, now in new.items() if (was := old.get(key)) is not now and was != now
    ]


def _cells(lanes: Lanes, among: list[Tuning]) -> set[tuple[int, int]]:
    """Channels and slots: a cell that only moves to other radios is the same cell."""
    return {(tuning[0], slot) for tuning in among for slot in lanes.get(tuning, ())}
