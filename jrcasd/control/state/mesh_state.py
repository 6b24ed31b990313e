"""The mesh as the controller knows it. A change costs in proportion to the nodes it touches."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcas.v1.scenario_pb2 import LinkRef, Scenario
from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.rules import Rules
from jrcasd.control.state import reports
from jrcasd.control.state.compose import Part, Sources, compose
from jrcasd.control.state.declared import Declared
from jrcasd.control.state.flap_damping import Ends, FlapDamping
from jrcasd.control.state.noise_filter import NoiseFilter
from jrcasd.control.state.reports import Topology
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.formats import limits
from jrcasd.formats.text.wording import shown
from jrcasd.formats.validation.faults import check_count
from jrcasd.model.errors import refusal
from jrcasd.model.frame import Frame


class Change(NamedTuple):
    cause: str
    loses_link: bool = False
    is_one_sided: bool = False  # the link's other end has not said the same


class MeshState:
    """Methods return None, or False, where the scenario that plans are made from stays the same."""

    def __init__(
        self,
        rules: Rules,
        journal: Journal,
        records: Mapping[str, bytes],
        down: Iterable[str],
        now: float,
    ) -> None:
        self._journal = journal
        self.sources = Sources(
            rules,
            Declared(Scenario.FromString(records.get(keys.SCENARIO, b""))),
            FlapDamping(rules.flap_hold_seconds, journal, records, now),
            topology={},
            demands={},
            drained=set(keys.under(records, keys.DRAINED)),
            down=set(down),
        )
        self.parts: dict[str, Part] = {}
        self.link_count = self.demand_count = self.waiting_link_count = 0
        self._wires: dict[str, bytes] = {}
        self._is_in_order = False
        self._filters: dict[tuple[str, str], NoiseFilter] = {}
        self._dependents: dict[str, set[str]] = defaultdict(set)
        self._reported: Counter[str | None] = Counter()  # places of each kind, links and so on
        for name, record in keys.under(records, keys.TOPOLOGY).items():
            self._set_topology(name, Topology(ReportTopologyRequest.FromString(record)))
        for name, record in keys.under(records, keys.DEMANDS).items():
            self._set_demands(name, ReportDemandsRequest.FromString(record))
        self._recompose_all()

    def snapshot(self, revision: int) -> Snapshot:
        if not self._is_in_order:
            rank = self.sources.declared.rank
            names = [*rank, *sorted(self._wires.keys() - rank.keys())]
            self._wires, self._is_in_order = {name: self._wires[name] for name in names}, True
        return Snapshot(revision, self._header(), dict(self._wires))

    def report_topology(self, report: ReportTopologyRequest, now: float) -> Change | None:
        name, sources = report.node.id, self.sources
        before = sources.topology.get(name)
        settled = reports.settled_topology(report, before, self._filter("links", name, now))
        if settled is None:
            return None
        topology = Topology(settled)
        self._check_fit(name, topology, before)
        was_alive, old = self._alive(name), self.parts.get(name)
        self._set_topology(name, topology)
        self._journal.put(keys.TOPOLOGY + name, settled.SerializeToString())
        alive = self._alive(name)
        sources.flaps.note(name, was_alive - alive, alive - was_alive, now)
        if self._place_kind() != sources.place_kind:
            changed = self._recompose_all()
        elif old and self._face(before) == self._face(topology):
            changed = self._recompose([name])
        else:
            changed = self._recompose_around(name)
        return _described(name, old, self.parts) if changed else None

    def report_demands(self, report: ReportDemandsRequest, now: float) -> Change | None:
        name, sources = report.node, self.sources
        before = sources.demands.get(name)
        settled = reports.settled_demands(report, before, self._filter("demands", name, now))
        if settled is None:
            return None
        if before is None:
            check_count("node", len(sources.demands) + 1, limits.MAX_NODES, "reporting nodes")
        more = len(settled.demands) - (len(before.demands) if before else 0)
        self._check_room("demands", more, self.demand_count, limits.MAX_DEMANDS)
        self._set_demands(name, settled)
        self._journal.put(keys.DEMANDS + name, settled.SerializeToString())
        return Change(f"demands of {name} changed") if self._recompose([name]) else None

    def declare(self, declared: Declared) -> bool:
        """Whether the declaration differs, even if the reports hide the difference."""
        before = self.sources.declared
        if declared.etag == before.etag:
            return False
        self.sources.declared, self._is_in_order = declared, False
        self._journal.put(keys.SCENARIO, declared.wire)
        if _ground(before) != _ground(declared):
            self._recompose_all()
            return True
        stale = {name for name, share in declared.shares.items() if share != before.share(name)}
        for name in list(stale):
            if declared.share(name).node != before.share(name).node:
                stale |= self._dependents.get(name, set())
        for demand in declared.demand_ids ^ before.demand_ids:
            stale.update(demand[:at] for at, letter in enumerate(demand) if letter == "/")
        self._recompose(stale)
        return True

    def forget(self, name: str) -> None:
        """Drops all but the declaration."""
        self._set_topology(name, None)
        self._set_demands(name, None)
        self.sources.flaps.set_held(name, {})
        for kind in "links", "demands":
            self._filters.pop((kind, name), None)
        self.sources.drained.discard(name)
        self.sources.down.discard(name)
        for prefix in keys.TOPOLOGY, keys.DEMANDS, keys.DRAINED:
            self._journal.put(prefix + name, None)
        self._recompose_all()

    def set_drained(self, name: str, drained: bool) -> bool:
        if drained == (name in self.sources.drained):
            return False
        self.sources.drained ^= {name}
        self._journal.flag(keys.DRAINED + name, drained)
        self._recompose_around(name)
        return True

    def set_down(self, name: str, down: bool) -> bool:
        if down == (name in self.sources.down):
            return False
        self.sources.down ^= {name}
        return self._recompose_around(name)

    def release_links(self, now: float) -> list[str]:
        """The nodes with a link that has stopped flapping and carries traffic again."""
        return [name for name in self.sources.flaps.release(now) if self._recompose([name])]

    def _filter(self, kind: str, name: str, now: float) -> NoiseFilter:
        """It is kept only for a node whose reports have been taken."""
        noise = self._filters.get((kind, name)) or NoiseFilter(self.sources.rules.rate_tolerance)
        if name in self.sources.topology or name in self.sources.demands:
            self._filters[kind, name] = noise
        noise.start_report(now)
        return noise

    def _check_fit(self, name: str, topology: Topology, before: Topology | None) -> None:
        """Refuses what would make the whole invalid whatever other nodes report."""
        declared, kind = self.sources.declared, topology.place_kind
        own = declared.share(name).node
        if not (own and own.WhichOneof("place")):
            usual = self._place_kind(apart_from=before)
            if kind and usual and kind != usual:
                problem = f"a mesh has one kind of place, and other nodes have a {usual}"
                raise refusal(f"node.{kind}", f"{problem} (node {shown(name)})")
            if not kind and declared.needs_places and any(not w for _, w in topology.peers):
                problem = "has no position or location, which the interference model needs"
                raise refusal("node.position", f"node {shown(name)} {problem}")
        nodes = len(self.parts) + (name not in self.parts)
        check_count("node.id", nodes, limits.MAX_NODES, "nodes")
        width = max(topology.report.node.radios, len(declared.scenario.channels), 1)
        cells = nodes * (declared.scenario.frame.slots or Frame.slots) * width
        check_count("node.radios", cells, limits.MAX_FRAME_CELLS, "cells (nodes x slots x radios)")
        more = len(topology.links) - (len(before.links) if before else 0)
        self._check_room("links", more, self.link_count, limits.MAX_LINKS)
        more = len(topology.losses) - (len(before.losses) if before else 0)
        self._check_room("pathLosses", more, 0, limits.MAX_PATH_LOSSES)

    def _check_room(self, field: str, more: int, in_scenario: int, limit: int) -> None:
        if more > 0:
            total = max(self._reported[field], in_scenario) + more
            check_count(field, total, limit, f"{field} in the mesh")

    def _face(self, topology: Topology | None) -> object:
        """What the parts of other nodes take from a known node's report."""
        declared, face = self.sources.declared, list[object]()
        if self.sources.rules.check_reports:
            face.append(topology and topology.peers)
        if declared.needs_places or declared.is_sinr:
            face.append(topology and (topology.place_kind, topology.losses.keys()))
        return face

    def _alive(self, name: str) -> set[Ends]:
        return {ends for ends, link in self.sources.outgoing(name).items() if link.capacity_mbps}

    def _set_topology(self, name: str, topology: Topology | None) -> None:
        for sign, each in (-1, self.sources.topology.pop(name, None)), (1, topology):
            if each:
                self._reported[each.place_kind] += sign
                self._reported["links"] += sign * len(each.links)
                self._reported["pathLosses"] += sign * len(each.losses)
        if topology:
            self.sources.topology[name] = topology

    def _set_demands(self, name: str, report: ReportDemandsRequest | None) -> None:
        if before := self.sources.demands.pop(name, None):
            self._reported["demands"] -= len(before.demands)
        if report:
            self._reported["demands"] += len(report.demands)
            self.sources.demands[name] = report

    def _place_kind(self, apart_from: Topology | None = None) -> str | None:
        own = apart_from and apart_from.place_kind
        reported = (k for k in ("position", "location") if self._reported[k] > (k == own))
        return self.sources.declared.place_kind or next(reported, None)

    def _recompose_all(self) -> bool:
        sources = self.sources
        sources.place_kind = self._place_kind()
        return self._recompose({*self.parts, *sources.declared.shares, *sources.topology})

    def _recompose_around(self, name: str) -> bool:
        return self._recompose([name, *self._dependents.get(name, ())])

    def _recompose(self, names: Iterable[str]) -> bool:
        changed = False
        for name in names:
            old = self.parts.pop(name, None) or Part()
            new = compose(self.sources, name) if self.sources.knows(name) else Part()
            if new.wire:
                self.parts[name], self._wires[name] = new, new.wire
            else:
                self._wires.pop(name, None)
            changed |= new.wire != old.wire
            self._is_in_order &= bool(old.wire) or not new.wire
            self.link_count += len(new.links) - len(old.links)
            self.demand_count += new.demands - old.demands
            self.waiting_link_count += new.waiting_links - old.waiting_links
            for other in new.depends_on - old.depends_on:
                self._dependents[other].add(name)
            for other in old.depends_on - new.depends_on:
                self._dependents[other].remove(name)
                if not self._dependents[other]:
                    del self._dependents[other]
        return changed

    def _header(self) -> bytes:
        def exists(link: LinkRef) -> bool:
            return (link.target, link.flavor) in self.parts[link.source].links

        declared, present = self.sources.declared, Scenario()
        for conflict in declared.scenario.interference.conflict_graph.conflicts:
            if exists(conflict.first) and exists(conflict.second):
                present.interference.conflict_graph.conflicts.append(conflict)
        return declared.header + present.SerializeToString()


def _ground(declared: Declared) -> object:
    """What of a declaration the part of any node may depend on."""
    return (
        declared.shares.keys(),
        declared.place_kind,
        declared.is_sinr,
        declared.needs_places,
        declared.is_weighted,
        {(name, sender) for name, share in declared.shares.items() for sender in share.losses},
    )


def _described(name: str, old: Part | None, parts: Mapping[str, Part]) -> Change:
    new = parts[name]
    if old is None:
        return Change(f"node {name} joined")
    for links, verb in (old.usable - new.usable, "lost"), (new.usable - old.usable, "up"):
        if links:
            more = f" and {len(links) - 1} more" if len(links) > 1 else ""
            (target, flavor), is_lost = min(links), verb == "lost"
            has_way_back = target in parts and (name, flavor) in parts[target].usable
            return Change(f"link {name}->{target}{more} {verb}", is_lost, has_way_back == is_lost)
    return Change(f"report of {name} changed")
