"""One node's part of the scenario: what is declared of it, under what it reported.

Whatever would make the whole invalid is left out, with a note that says why.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from jrcas.v1 import scenario_pb2 as pb
from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest
from jrcasd.control.rules import Rules
from jrcasd.control.state.declared import Declared, Outgoing
from jrcasd.control.state.edits import overlay
from jrcasd.control.state.flap_damping import Ends, FlapDamping
from jrcasd.control.state.reports import Topology
from jrcasd.formats.text.wording import link_label, shown
from jrcasd.model.network import GATEWAY_ID

MOST_NOTES = 20


@dataclass
class Sources:
    """All that the scenario is made from."""

    rules: Rules
    declared: Declared
    flaps: FlapDamping
    topology: dict[str, Topology]
    demands: dict[str, ReportDemandsRequest]
    drained: set[str]
    down: set[str]
    place_kind: str | None = None

    def knows(self, node: str) -> bool:
        return node in self.topology or node in self.declared.shares

    def is_placed(self, node: str) -> bool:
        declared, reported = self.declared.share(node).node, self.topology.get(node)
        if declared and declared.WhichOneof("place"):
            return True
        return bool(reported and reported.place_kind and reported.place_kind == self.place_kind)

    def measures(self, receiver: str, sender: str) -> bool:
        reported = self.topology.get(receiver)
        return sender in self.declared.share(receiver).losses or bool(
            reported and sender in reported.losses
        )

    def outgoing(self, node: str) -> Outgoing:
        declared, reported = self.declared.share(node).links, self.topology.get(node)
        if reported is None:
            return declared
        return {ends: link for ends, link in declared.items() if link.wired} | reported.links


@dataclass
class Part:
    wire: bytes = b""
    links: set[Ends] = field(default_factory=set)
    usable: set[Ends] = field(default_factory=set)
    demands: int = 0
    demand_mbps: float = 0.0
    waiting_links: int = 0
    notes: list[str] = field(default_factory=list)
    depends_on: set[str] = field(default_factory=set)  # the nodes whose changes may change it

    def note(self, text: str) -> None:
        if len(self.notes) < MOST_NOTES:
            self.notes.append(text)


def compose(sources: Sources, name: str) -> Part:
    part, scenario = Part(), pb.Scenario()
    _add_node(sources, name, scenario, part)
    _add_links(sources, name, scenario, part)
    _add_losses(sources, name, scenario, part)
    _add_demands(sources, name, scenario, part)
    part.wire = scenario.SerializeToString(deterministic=True)
    return part


def _add_node(sources: Sources, name: str, scenario: pb.Scenario, part: Part) -> None:
    node, declared, rules = scenario.nodes.add(), sources.declared.share(name).node, sources.rules
    if reported := sources.topology.get(name):
        node.CopyFrom(reported.report.node)
        if reported.place_kind and reported.place_kind != sources.place_kind:
            node.ClearField("place")
            part.note(f"its {reported.place_kind} is left out: the mesh uses {sources.place_kind}")
        if rules.check_reports and not rules.allow_reported_gateways:
            # Either would draw others' traffic to the node.
            if node.gateway and not (declared and declared.gateway):
                part.note("it is no gateway until the operator declares it one")
            if node.prefixes and not (declared and declared.prefixes):
                part.note("its prefixes are left out until the operator declares them")
            node.gateway = False
            del node.prefixes[:]
    if declared:
        overlay(node, declared)


def _add_links(sources: Sources, name: str, scenario: pb.Scenario, part: Part) -> None:
    if name in sources.down:
        return
    held = sources.flaps.held.get(name, {})
    for ends, link in sorted(sources.outgoing(name).items()):
        target = ends[0]
        part.depends_on.add(target)
        if target in sources.down:
            continue
        if reason := _why_waiting(sources, link):
            part.waiting_links += 1
            part.note(f"link {link_label(name, *ends)} {reason}")
            continue
        scenario.links.append(link)
        part.links.add(ends)
        if ends in held:
            part.note(f"link {link_label(name, *ends)} carries nothing until it stops flapping")
        if ends in held or name in sources.drained or target in sources.drained:
            scenario.links[-1].capacity_mbps = 0  # its ends still hear each other
        elif link.capacity_mbps:
            part.usable.add(ends)


def _why_waiting(sources: Sources, link: pb.Link) -> str:
    source, target, declared = link.source, link.target, sources.declared
    if not sources.knows(target):
        return "waits for its target to report"
    if sources.rules.check_reports and not _is_vouched_for(sources, link):
        return "waits for its target to report the way back"
    if link.wired or not (declared.needs_places or declared.is_sinr):
        return ""
    if sources.is_placed(source) and sources.is_placed(target):
        return ""
    if not declared.is_sinr:
        return "waits for a place at both ends"
    if sources.measures(target, source) or sources.measures(source, target):
        return ""
    return "waits for a place at both ends, or a measured loss"


def _is_vouched_for(sources: Sources, link: pb.Link) -> bool:
    declared = sources.declared.share(link.source).links.get((link.target, link.flavor))
    if declared and declared.wired == link.wired:
        return True
    other_end = sources.topology.get(link.target)
    return bool(other_end and (link.source, link.wired) in other_end.peers)


def _add_losses(sources: Sources, name: str, scenario: pb.Scenario, part: Part) -> None:
    if not sources.declared.is_sinr:
        return
    reported = sources.topology.get(name)
    losses = sources.declared.share(name).losses | (reported.losses if reported else {})
    for sender, loss in sorted(losses.items()):
        if sources.knows(sender):
            scenario.interference.sinr.path_losses.append(loss)
        else:
            part.depends_on.add(sender)


def _add_demands(sources: Sources, name: str, scenario: pb.Scenario, part: Part) -> None:
    demands, rules = scenario.demands, sources.rules
    demands.extend(sources.declared.share(name).demands)
    declared_mbps = [demand.rate_mbps for demand in demands]
    report = sources.demands.get(name)
    for reported in _set_declared_rates(list(demands), list(report.demands) if report else []):
        full_id = f"{name}/{reported.id}"
        if reason := _why_left_out(sources, name, full_id, reported, part):
            part.note(f"demand {shown(reported.id)} {reason}")
            continue
        demands.append(reported)
        demands[-1].id = full_id
        declared_mbps.append(0.0)
        if reported.HasField("weight") and (
            rules.check_reports or not sources.declared.is_weighted
        ):
            demands[-1].ClearField("weight")
            part.note(f"the weight of demand {shown(reported.id)} is left out")
    if rules.check_reports:
        _cap(list(demands), declared_mbps, rules.max_reported_mbps, part)
    part.demands, part.demand_mbps = len(demands), sum(demand.rate_mbps for demand in demands)


def _set_declared_rates(declared: list[pb.Demand], reported: list[pb.Demand]) -> list[pb.Demand]:
    """Returns the reported demands that match none. Among equal ends, equal ids pair up first."""
    free: dict[tuple[str, str], dict[str, pb.Demand]] = {}
    for demand in declared:
        free.setdefault((demand.source, demand.target), {})[demand.id] = demand
    unmatched = []
    for demand in sorted(reported, key=lambda d: d.id not in free.get((d.source, d.target), ())):
        if alike := free.get((demand.source, demand.target)):
            match = alike.pop(demand.id if demand.id in alike else next(iter(alike)))
            match.rate_mbps = demand.rate_mbps
        else:
            unmatched.append(demand)
    return unmatched


def _why_left_out(sources: Sources, name: str, full_id: str, demand: pb.Demand, part: Part) -> str:
    if demand.target != GATEWAY_ID and not sources.knows(demand.target):
        part.depends_on.add(demand.target)
        return f"waits for {shown(demand.target)} to report"
    # Demand "b/c" of node "a" would be "a/b/c", and so would demand "c" of node "a/b".
    rivals = list(_longer_owners(name, full_id))
    part.depends_on.update(rivals)
    if full_id in sources.declared.demand_ids or any(map(sources.knows, rivals)):
        return f"is left out: the id {shown(full_id)} belongs to another"
    return ""


def _longer_owners(name: str, full_id: str) -> Iterator[str]:
    at = len(name)
    while (at := full_id.find("/", at + 1)) > 0:
        yield full_id[:at]


def _cap(demands: list[pb.Demand], declared_mbps: list[float], most: float, part: Part) -> None:
    """Cuts what the node asks for beyond the declared rates to `most` in all."""
    extras = [max(0.0, d.rate_mbps - own) for d, own in zip(demands, declared_mbps, strict=True)]
    if (asked := sum(extras)) > most:
        part.note(f"it asks for {asked:g} Mb/s more than is declared, and may ask for {most:g}")
        for demand, own, extra in zip(demands, declared_mbps, extras, strict=True):
            if extra:
                demand.rate_mbps = own + extra / asked * most
