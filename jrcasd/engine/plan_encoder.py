"""Turns a change of the plan into the stored parts and the table amendments that it touches.

It remembers by name what it last wrote, so it also follows a network whose indexes have changed.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from jrcas.v1 import plan_pb2 as pb
from jrcas.v1.scenario_pb2 import Demand
from jrcasd.control.publishing.forwarding import backups, forwarding, next_hop_radios
from jrcasd.control.rollout.node_table import Amendment, Entry, Lane, LinkKey, Tunings, mask_of
from jrcasd.engine.resident_scenario import ResidentScenario
from jrcasd.formats.codec.plan import Lanes, add_grant, airtimes_of, grants_of, route_message
from jrcasd.model.delta import PlanDelta
from jrcasd.model.frame import Frame
from jrcasd.model.network import GATEWAY, Network
from jrcasd.model.plan import Plan, Route, Schedule


def _no_amendment() -> Amendment:
    return Amendment({}, {}, {})


@dataclass
class Encoded:
    parts: dict[str, bytes] = field(default_factory=dict)
    amendments: dict[str, Amendment] = field(default_factory=lambda: defaultdict(_no_amendment))
    cells_added: int = 0
    cells_removed: int = 0
    is_new: bool = False


class _Grants(NamedTuple):
    slots: dict[Lane, int]
    airtimes: dict[Lane, float]
    wire: bytes  # a Plan


class _Routed(NamedTuple):
    route: Route
    terms: tuple[object, ...]  # what entries take from the demand
    timeless: bytes  # its message without the delay
    entries: dict[str, Entry]  # by node
    backups: dict[str, Entry]
    wire: bytes  # a Plan


class PlanEncoder:
    def __init__(self) -> None:
        self._frame: Frame | None = None
        # By the node whose part holds them.
        self._grants: dict[str, dict[LinkKey, _Grants]] = defaultdict(dict)
        self._routes: dict[str, dict[str, _Routed]] = {}
        self._tunings: dict[str, Tunings] = {}
        self._next_hop_radios: dict[str, dict[str, int]] = {}

    def whole(self, scenario: ResidentScenario, plan: Plan) -> Encoded:
        encoded, self._frame = Encoded(is_new=plan.frame != self._frame), plan.frame
        links = [key for own in self._grants.values() for key in own]
        self._write_links(encoded, scenario, links, plan.schedule)
        self._write_tunings(encoded, scenario.network, plan.schedule)
        self._write_next_hop_radios(encoded, scenario.network, plan.schedule)
        for node in {*self._routes, *scenario.parts}:
            self._write_part(encoded, scenario, plan, node, may_reuse=False)
        return encoded

    def change(
        self, scenario: ResidentScenario, plan: Plan, change: PlanDelta, nodes: Iterable[str]
    ) -> Encoded:
        """`plan` is the changed one. `nodes` are those whose part of the scenario has changed."""
        network, encoded, demands = scenario.network, Encoded(), list(change.routes)
        links = [network.link_keys[link] for link in change.links.tolist()]
        self._write_links(encoded, scenario, links, change.schedule)
        self._write_tunings(encoded, network, plan.schedule)
        self._write_next_hop_radios(encoded, network, plan.schedule)
        ends = zip(network.demands.source[demands], network.demands.target[demands], strict=True)
        owners = (network.nodes.ids[end if start == GATEWAY else start] for start, end in ends)
        for node in {*nodes, *owners, *(source for source, _, _ in links)}:
            self._write_part(encoded, scenario, plan, node, may_reuse=True)
        return encoded

    def _write_links(
        self, encoded: Encoded, scenario: ResidentScenario, emptied: list[LinkKey], cells: Schedule
    ) -> None:
        keys = scenario.network.link_keys
        granted = {keys[link]: lanes for link, lanes in grants_of(scenario.network, cells)}
        airtimes: dict[LinkKey, dict[Lane, float]] = defaultdict(dict)
        for (at, tuning), airtime in airtimes_of(scenario.network, cells).items():
            airtimes[keys[at]][Lane(keys[at], *tuning)] = airtime
        for link, lanes in ({key: Lanes() for key in emptied} | granted).items():
            own = self._grants[link[0]]
            old = own[link].slots if link in own else {}
            new = {Lane(link, *tuning): mask_of(slots) for tuning, slots in lanes.items() if slots}
            shares = airtimes.get(link, {})
            if old == new and shares == (own[link].airtimes if link in own else {}):
                continue
            had, has = _by_channel(old), _by_channel(new)
            encoded.cells_added += _cells_beyond(has, had)
            encoded.cells_removed += _cells_beyond(had, has)
            slots = {x: new.get(x, 0) for x in old | new if old.get(x) != new.get(x)}
            for node in link[:2] if slots else ():
                encoded.amendments[node].slots.update(slots)
            message, encoded.is_new = pb.Plan(), True
            for tuning, own_slots in lanes.items():
                add_grant(message, link, tuning, own_slots, shares.get(Lane(link, *tuning), 0))
            own[link] = _Grants(new, shares, message.SerializeToString())
            if not lanes:
                del own[link]

    def _write_tunings(self, encoded: Encoded, network: Network, grants: Schedule) -> None:
        """Those of a table with slots follow from them."""
        old, links = self._tunings, network.links
        new: dict[str, Tunings] = defaultdict(dict)
        sides = (links.source, grants.source_radio), (links.target, grants.target_radio)
        for end, radios in sides if network.is_contended else ():
            rows = end[grants.link].tolist(), radios.tolist(), grants.channel.tolist()
            for node, radio, channel in zip(*rows, strict=True):
                new[network.nodes.ids[node]][radio] = network.channel_ids[channel]
        self._tunings = dict(new)
        for name in old.keys() | new.keys():
            if old.get(name, {}) != new[name]:
                encoded.amendments[name] = encoded.amendments[name]._replace(tunings=new[name])

    def _write_next_hop_radios(self, encoded: Encoded, network: Network, grants: Schedule) -> None:
        airtimes, old = airtimes_of(network, grants).items(), self._next_hop_radios
        self._next_hop_radios = new = next_hop_radios(
            {Lane(network.link_keys[link], *lane): airtime for (link, lane), airtime in airtimes}
        )
        for name in old.keys() | new.keys():
            if old.get(name, {}) != (own := new.get(name, {})):
                encoded.amendments[name] = encoded.amendments[name]._replace(next_hop_radios=own)

    def _write_part(
        self, encoded: Encoded, scenario: ResidentScenario, plan: Plan, node: str, may_reuse: bool
    ) -> None:
        """`may_reuse`: indexes and addresses are as they were."""
        old, new = self._routes.pop(node, {}), {}
        if node in scenario.parts:
            for demand in scenario.parts[node].demands:
                route, known = plan.routes[scenario.demand_index[demand.id]], old.get(demand.id)
                new[demand.id] = _routed(scenario, demand, route, known if may_reuse else None)
            self._routes[node] = new
            grants = (each.wire for _, each in sorted(self._grants[node].items()))
            encoded.parts[node] = b"".join([*grants, *(each.wire for each in new.values())])
        else:
            self._grants.pop(node, None)
        for name in old | new:
            was, now = old.get(name), new.get(name)
            encoded.is_new |= (was and (was.terms, was.timeless)) != (
                now and (now.terms, now.timeless)
            )
            if was is now:
                continue
            for hop, entry in _differences(was.entries if was else {}, now.entries if now else {}):
                _amend(encoded.amendments[hop].routes, name, entry)
            for hop, entry in _differences(was.backups if was else {}, now.backups if now else {}):
                _amend(encoded.amendments[hop].backups, name, entry)


def _by_channel(lanes: dict[Lane, int]) -> dict[int, int]:
    """A cell that only moves to other radios is the same cell."""
    slots: dict[int, int] = {}
    for lane, mask in lanes.items():
        slots[lane.channel] = slots.get(lane.channel, 0) | mask
    return slots


def _cells_beyond(one: dict[int, int], other: dict[int, int]) -> int:
    return sum((mask & ~other.get(channel, 0)).bit_count() for channel, mask in one.items())


def _differences(had: dict[str, Entry], has: dict[str, Entry]) -> list[tuple[str, Entry | None]]:
    nodes = () if had is has else had | has
    return [(node, has.get(node)) for node in nodes if had.get(node) != has.get(node)]


def _amend(entries: dict[str, Entry | None], demand: str, entry: Entry | None) -> None:
    """A demand that has moved to another part keeps what that part wrote."""
    entries[demand] = entry or entries.get(demand)


def _routed(
    scenario: ResidentScenario, demand: Demand, route: Route, known: _Routed | None
) -> _Routed:
    guarantee = demand.guaranteed_mbps, demand.priority, demand.HasField("max_delay_ms")
    terms = demand.source, demand.target, guarantee
    if known and (known.route, known.terms) == (route, terms):
        return known
    message = route_message(scenario.network, demand.id, route)
    message.worst_delay_ms = 0.0
    timeless = message.SerializeToString()
    if known and (known.timeless, known.terms) == (timeless, terms):
        entries, spare = known.entries, known.backups
    else:
        entries, spare = (kind(demand, message, scenario.nodes) for kind in (forwarding, backups))
    message.worst_delay_ms = route.worst_delay_ms
    wire = pb.Plan(routes=[message]).SerializeToString()
    return _Routed(route, terms, timeless, entries, spare, wire)
