"""The mesh as the controller knows it. A change costs in proportion to the nodes it touches."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcas.v1.scenario_pb2 import LinkRef, Scenario
from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal
from jrcasd.control.rules import Rules
from jrcasd.control.state import reports
from jrcasd.control.state.change import Change, described
from jrcasd.control.state.channel_holds import ChannelHolds
from jrcasd.control.state.claims import Claims
from jrcasd.control.state.compose import Part, compose
from jrcasd.control.state.declared import Declared
from jrcasd.control.state.flap_damping import UPLINK, Ends, FlapDamping
from jrcasd.control.state.radio_fields import listed, radios_stated
from jrcasd.control.state.reports import Report, Topology, report_key
from jrcasd.control.state.restart_damping import RestartDamping, needed_neighbours
from jrcasd.control.state.smoothing import Smoothing
from jrcasd.control.state.snapshot import Snapshot
from jrcasd.control.state.sources import Sources
from jrcasd.control.state.suspects import Suspects
from jrcasd.formats import limits
from jrcasd.formats.text.wording import shown
from jrcasd.formats.validation.faults import check_count
from jrcasd.model.errors import InputError, refusal
from jrcasd.model.frame import Frame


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
            RestartDamping(rules, journal, records, now),
            Claims(journal, records),
            ChannelHolds(journal, records, now),
            topology={},
            demands={},
            drained=set(keys.under(records, keys.DRAINED)),
            down=set(down),
            former_gateways=set(keys.under(records, keys.FORMER_GATEWAY)),
        )
        self.suspects = Suspects(journal, records, lambda: self.sources.declared)
        self.parts: dict[str, Part] = {}
        self.link_count = self.demand_count = self.waiting_link_count = 0
        self._wires: dict[str, bytes] = {}
        self._is_in_order = False
        self._smoothing = Smoothing(rules.rate_tolerance)
        self._dependents: dict[str, set[str]] = defaultdict(set)
        self._reported: Counter[str | None] = Counter()  # places of each kind, links and so on
        for name, record in keys.under(records, keys.TOPOLOGY).items():
            self._set_topology(name, Topology(ReportTopologyRequest.FromString(record)))
        for name, record in keys.under(records, keys.DEMANDS).items():
            self._set_demands(name, ReportDemandsRequest.FromString(record))
        self._recompose_all()

    @property
    def due_at(self) -> float:
        parts = self.sources.flaps, self.sources.restarts, self.suspects, self._smoothing
        return min(self.sources.channel_holds.due_at, *(each.due_at for each in parts))

    def is_in_service(self, name: str) -> bool:
        """It is declared or has links, and is not drained."""
        part, sources = self.parts.get(name), self.sources
        is_member = name in sources.declared.shares or bool(part and part.links)
        return is_member and name not in sources.drained

    def working_links(self, name: str) -> list[tuple[str, str, str]]:
        """From it and to it, even if they have no capacity in the scenario because of a drain."""
        return [
            (sender, *ends)
            for sender in {name, *self._dependents.get(name, ())}
            for ends in self._alive(sender)
            if name in (sender, ends[0]) and self.sources.down.isdisjoint((sender, ends[0]))
        ]

    def addresses(self, name: str) -> list[str]:
        nodes = Scenario.FromString(self._wires.get(name, b"")).nodes
        return [address for node in nodes for address in node.addresses]

    def snapshot(self, revision: int) -> Snapshot:
        self.suspects.note_revision(revision)
        if not self._is_in_order:
            rank = self.sources.declared.rank
            names = [*rank, *sorted(self._wires.keys() - rank.keys())]
            self._wires, self._is_in_order = {name: self._wires[name] for name in names}, True
        return Snapshot(revision, self._header(), dict(self._wires))

    def report_topology(self, report: ReportTopologyRequest, now: float) -> Change | None:
        name, sources = report.node.id, self.sources
        before, report = sources.topology.get(name), sources.with_links_still_heard(report)
        if aside := self.suspects.set_aside.get(keys.TOPOLOGY + name):
            assert isinstance(aside.report, ReportTopologyRequest)
            before = Topology(aside.report)
        reports.check_size(report)
        settled = self._smoothing.topology(report, before, sources.declared.share(name), now)
        if before and settled == before.report:
            return None
        reports.check_topology(report)
        self._check_fit(name, Topology(settled), sources.topology.get(name))
        own = sources.declared.share(name).node
        if settled.node.gateway or (own and own.gateway and before and before.report.node.gateway):
            self._set_former_gateway(name, not settled.node.gateway)
        return self._screen(settled, now)

    def report_demands(self, report: ReportDemandsRequest, now: float) -> Change | None:
        name, sources = report.node, self.sources
        before = in_use = sources.demands.get(name)
        if aside := self.suspects.set_aside.get(keys.DEMANDS + name):
            assert isinstance(aside.report, ReportDemandsRequest)
            before = aside.report
        reports.check_size(report)
        settled = self._smoothing.demands(report, before, sources.declared.share(name), now)
        if settled == (before or ReportDemandsRequest(node=name)):
            return None
        reports.check_demands(report)
        if before is None:
            check_count("node", len(sources.demands) + 1, limits.MAX_NODES, "reporting nodes")
        more = len(settled.demands) - (len(in_use.demands) if in_use else 0)
        self._check_room("demands", more, self.demand_count, limits.MAX_DEMANDS)
        return self._screen(settled, now)

    def use(self, report: Report, now: float) -> Change | None:
        """One that has passed all checks."""
        if isinstance(report, ReportTopologyRequest):
            return self._use_topology(Topology(report), now)
        self._set_demands(name := report.node, report)
        self._journal.put(keys.DEMANDS + name, report.SerializeToString())
        return Change(f"demands of {name} changed") if self._recompose([name]) else None

    def declare(self, declared: Declared) -> bool:
        """Whether the declaration differs, even if the reports hide the difference."""
        before = self.sources.declared
        if declared.etag == before.etag:
            return False
        self.sources.declared, self._is_in_order = declared, False
        self._journal.put(keys.SCENARIO, declared.wire)
        self.suspects.try_again()
        for name in list(self.sources.former_gateways):
            own = declared.share(name).node
            self._set_former_gateway(name, bool(own and own.gateway))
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
        self.sources.restarts.end_hold(name)
        self.sources.channel_holds.forget(name)
        self._set_former_gateway(name, False)
        for key in keys.TOPOLOGY + name, keys.DEMANDS + name:
            self.suspects.forget(key)
            self._smoothing.forget(key)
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
        if self._place_kind() != self.sources.place_kind:
            return self._recompose_all()
        return self._recompose_around(name)

    def note_restart(self, name: str, now: float) -> bool:
        restarts = self.sources.restarts
        restarts.note_return(name, lambda: self._needed_neighbours(name), now)
        return name in restarts.kept and self._recompose_around(name)

    def bar_channels(self, name: str, channels: Iterable[int], now: float) -> Change | None:
        declared = self.sources.declared
        known = declared.channel_ids.intersection(channels) if declared.is_contended else ()
        if not (
            self.sources.knows(name) and (new := self.sources.channel_holds.bar(name, known, now))
        ):
            return None
        self._recompose([name])
        return Change(f"radar at {name} bars channel {listed(new)}", loses_link=True)

    def keep_channels(self, name: str, tunings: Mapping[int, int], why: str, now: float) -> None:
        self.sources.channel_holds.keep(name, tunings, why, now)
        self._recompose([name])

    def release(self, now: float) -> list[str]:
        """Ends the holds that are due, and returns the cause of each change."""
        links = [name for name in self.sources.flaps.release(now) if self._recompose([name])]
        nodes = [x for x in self.sources.restarts.release(now) if self._recompose_around(x)]
        freed = [x for x in self.sources.channel_holds.release(now) if self._recompose([x])]
        changes = [self._screen(report, now) for report in self.suspects.due(now)]
        for report in self._smoothing.due(now):
            with contextlib.suppress(InputError):  # its sender was told, or the mesh has changed
                if isinstance(report, ReportTopologyRequest):
                    changes.append(self.report_topology(report, now))
                else:
                    changes.append(self.report_demands(report, now))
        return [
            *(f"a link of {name} stopped flapping" for name in links),
            *(f"node {name} stopped restarting" for name in nodes),
            *(f"a hold on the channels of {name} ended" for name in freed),
            *(change.cause for change in changes if change),
        ]

    def _screen(self, report: Report, now: float) -> Change | None:
        key = report_key(report)
        return self.use(self.suspects.screen(key, report, self.sources.report(key), now), now)

    def _use_topology(self, topology: Topology, now: float) -> Change | None:
        name, sources = topology.report.node.id, self.sources
        before = sources.topology.get(name)
        is_hearing_new = topology.heard != (before.heard if before else None)
        senders = [name, *sorted(self._dependents.get(name, ()) if is_hearing_new else ())]
        was_alive = {each: self._alive(each) for each in senders}
        old = {each: self.parts.get(each) for each in senders}
        self._set_topology(name, topology)
        self._journal.put(keys.TOPOLOGY + name, topology.report.SerializeToString())
        lost: set[str] = set()  # the ends of links
        for sender, had in was_alive.items():
            alive = self._alive(sender)
            lost.update(end for target, _ in had - alive for end in (sender, target))
            sources.flaps.note(sender, had - alive, alive - had, now)
        had_uplink, has_uplink = (old[name] or Part()).has_uplink, sources.has_uplink(name)
        if had_uplink != has_uplink:
            sources.flaps.note(name, [UPLINK] * had_uplink, [UPLINK] * has_uplink, now)
        stale = {name, *sources.claims.report(sources.claimed_by(name))}
        if self._place_kind() != sources.place_kind:
            changed = self._recompose_all()
        elif old[name] and self._face(before) == self._face(topology):
            changed = self._recompose(stale)
        else:
            changed = self._recompose(stale | self._dependents.get(name, set()))
        if not (changed or lost.isdisjoint(sources.drained)):
            # The scenario gave it no capacity already, but tables may still be using it.
            return Change(f"a drained link of {name} lost", loses_link=True)
        return described(name, old, self.parts) if changed else None

    def _needed_neighbours(self, name: str) -> list[str]:
        """Those that are down are among them, for they may come back with no other way."""
        sources, held = self.sources, self.sources.restarts.kept
        links = sources.outgoing(name).values()
        best_first = sorted(links, key=lambda x: (x.target in held, -x.capacity_mbps, x.target))
        peers = (link.target for link in best_first if link.capacity_mbps)
        pairs = ((node, ends[0]) for node, part in self.parts.items() for ends in part.usable)
        gateways = {node for node, part in self.parts.items() if part.is_gateway}
        return needed_neighbours(name, filter(sources.knows, peers), pairs, gateways)

    def _set_former_gateway(self, name: str, is_so: bool) -> None:
        if is_so != (name in self.sources.former_gateways):
            self.sources.former_gateways ^= {name}
            self._journal.flag(keys.FORMER_GATEWAY + name, is_so)

    def _check_fit(self, name: str, topology: Topology, before: Topology | None) -> None:
        """Refuses what would make the whole invalid whatever other nodes report."""
        declared, kind = self.sources.declared, topology.place_kind
        own = declared.share(name).node
        if not (own and own.WhichOneof("place")):
            if kind and (usual := declared.place_kind) and kind != usual:
                problem = f"a mesh has one kind of place, and other nodes have a {usual}"
                raise refusal(f"node.{kind}", f"{problem} (node {shown(name)})")
            if not kind and declared.needs_places and any(not w for _, w in topology.peers):
                problem = "has no position or location, which the interference model needs"
                raise refusal("node.position", f"node {shown(name)} {problem}")
        nodes = len(self.parts) + (name not in self.parts)
        check_count("node.id", nodes, limits.MAX_NODES, "nodes")
        width = max(radios_stated(topology.report.node), len(declared.scenario.channels), 1)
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
        declared, face = self.sources.declared, list[object]([topology and topology.heard])
        face.append(topology and radios_stated(topology.report.node))
        if self.sources.rules.check_reports:
            face.append(topology and topology.peers)
        if declared.needs_places or declared.is_sinr:
            face.append(topology and (topology.place_kind, topology.losses.keys()))
        return face

    def _alive(self, name: str) -> set[Ends]:
        links = self.sources.outgoing(name).items()
        return {ends for ends, x in links if x.capacity_mbps and not self.sources.is_unheard(x)}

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

    def _place_kind(self) -> str | None:
        """The operator's, or else that of most nodes that are up."""
        sources, reported = self.sources, self._reported
        kinds = [kind for kind in ("location", "position") if reported[kind]]
        if sources.declared.place_kind or len(kinds) < 2:
            return sources.declared.place_kind or next(iter(kinds), None)
        down = Counter(x.place_kind for name in sources.down if (x := sources.topology.get(name)))
        return max(kinds, key=lambda kind: (reported[kind] - down[kind], reported[kind]))

    def _recompose_all(self) -> bool:
        sources = self.sources
        claimed = [sources.claimed_by(name) for name in sources.topology]
        sources.claims.start_over(list(sources.declared.scenario.nodes), claimed)
        sources.place_kind = self._place_kind()
        return self._recompose({*self.parts, *sources.declared.shares, *sources.topology})

    def _recompose_around(self, name: str) -> bool:
        return self._recompose([name, *self._dependents.get(name, ())])

    def _recompose(self, names: Iterable[str]) -> bool:
        changed = False
        for name in (*names, *self.sources.flaps.held_uplinks):  # these depend on all gateways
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
        {x.id: (x.gateway, x.addresses, x.prefixes) for x in declared.scenario.nodes},
        declared.channel_ids,
        declared.place_kind,
        declared.is_sinr,
        declared.needs_places,
        declared.is_weighted,
        declared.is_contended,
        declared.is_classic and (declared.scenario.policy, declared.scenario.frame),
        {(name, sender) for name, share in declared.shares.items() for sender in share.losses},
    )
