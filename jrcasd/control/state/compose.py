"""One node's part of the scenario: what is declared of it, under what it reported.

Whatever would make the whole invalid is left out, with a note that says why.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.control.rules import MAX_PARALLEL_LINKS
from jrcasd.control.state.declared import Outgoing
from jrcasd.control.state.flap_damping import Ends
from jrcasd.control.state.guarantees import limit_guarantees
from jrcasd.control.state.node_fields import node_of
from jrcasd.control.state.radio_fields import combined_link, no_channel, radio_count, why_unusable
from jrcasd.control.state.sources import Sources
from jrcasd.formats.text.wording import link_label, shown
from jrcasd.model.network import GATEWAY_ID

MOST_NOTES = 20


@dataclass
class Part:
    wire: bytes = b""
    links: set[Ends] = field(default_factory=set)
    usable: set[Ends] = field(default_factory=set)
    is_gateway: bool = False
    has_uplink: bool = False  # even one that is held
    demands: int = 0
    demand_mbps: float = 0.0
    waiting_links: int = 0
    notes: list[str] = field(default_factory=list)
    depends_on: set[str] = field(default_factory=set)  # the nodes whose changes may change it

    def note(self, text: str) -> None:
        if len(self.notes) < MOST_NOTES:
            self.notes.append(text)
        else:
            self.notes[-1] = "and more"


def compose(sources: Sources, name: str) -> Part:
    part, scenario = Part(), pb.Scenario()
    scenario.nodes.append(node_of(sources, name, part.note))
    if (declared := sources.declared).is_contended:
        channels = declared.channel_ids, no_channel(declared)
        radios = radio_count(sources, name)
        sources.channel_holds.narrow(scenario.nodes[0], radios, *channels, part.note)
    part.is_gateway, part.has_uplink = scenario.nodes[0].gateway, sources.has_uplink(name)
    _add_links(sources, name, scenario, part)
    _add_losses(sources, name, scenario, part)
    _add_demands(sources, name, scenario, part)
    part.wire = scenario.SerializeToString(deterministic=True)
    return part


def _add_links(sources: Sources, name: str, scenario: pb.Scenario, part: Part) -> None:
    if name in sources.down:
        return
    held, restarts = sources.flaps.held.get(name, {}), sources.restarts
    if name in restarts.kept:
        part.note("it keeps restarting, so it relays only what has no other way until it stays up")
    outgoing, declared = sources.outgoing(name), sources.declared.share(name).links
    if lost := declared.keys() - outgoing.keys():
        more = f" and {len(lost) - 1} more" * (len(lost) > 1)
        part.note(f"its report leaves out the declared link {link_label(name, *min(lost))}{more}")
    if surplus := _surplus(outgoing, declared):
        part.waiting_links += len(surplus)
        limit = f"only the {MAX_PARALLEL_LINKS} fastest to one neighbour count"
        part.note(f"{len(surplus):,} of its links are left out: {limit}")
    for ends in sorted(outgoing.keys() - surplus):
        link = combined_link(sources, outgoing[ends], part.note)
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
        is_held = ends in held or restarts.holds(name, target)
        if is_held or name in sources.drained or target in sources.drained:
            scenario.links[-1].capacity_mbps = 0  # its ends still hear each other
        elif link.capacity_mbps:
            part.usable.add(ends)


def _surplus(outgoing: Outgoing, declared: Outgoing) -> set[Ends]:
    """Planning costs grow with the square of a node's links, and others' reports add to those."""
    surplus, taken = set[Ends](), Counter[str]()
    if len(outgoing) > MAX_PARALLEL_LINKS:
        for ends in sorted(outgoing, key=lambda ends: (-outgoing[ends].capacity_mbps, ends)):
            taken[ends[0]] += 1
            if taken[ends[0]] > MAX_PARALLEL_LINKS and ends not in declared:
                surplus.add(ends)
    return surplus


def _why_waiting(sources: Sources, link: pb.Link) -> str:
    source, target, declared = link.source, link.target, sources.declared
    if not sources.knows(target):
        return "waits for its target to report"
    if sources.is_unheard(link):
        return "is left out: its target does not hear it"
    if reason := why_unusable(sources, link):
        return reason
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
    report, first_own = sources.demands.get(name), len(demands)
    for reported in _set_declared_rates(
        list(demands), list(report.demands) if report else [], part
    ):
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
        if sources.declared.is_classic:
            _leave_out_guarantee(sources, demands[-1], reported.id, part)
        elif sources.declared.is_contended and reported.HasField("max_delay_ms"):
            demands[-1].ClearField("max_delay_ms")
            why = "none can be kept under contention"
            part.note(f"the delay limit of demand {shown(reported.id)} is left out: {why}")
    if rules.check_reports:
        _cap(list(demands), declared_mbps, rules.max_reported_mbps, part)
        limit_guarantees(demands[first_own:], rules, part.note)
    for own, demand in zip(sources.declared.share(name).demands, demands, strict=False):
        if own.rate_mbps != demand.rate_mbps:
            rates = f"{demand.rate_mbps:g} Mb/s as reported, not {own.rate_mbps:g} as declared"
            part.note(f"demand {shown(own.id)} asks for {rates}")
    part.demands, part.demand_mbps = len(demands), sum(demand.rate_mbps for demand in demands)


def _leave_out_guarantee(sources: Sources, demand: pb.Demand, name: str, part: Part) -> None:
    before = demand.ByteSize()
    for each in "guaranteed_mbps", "priority", "max_delay_ms":
        demand.ClearField(each)
    demand.single_path &= sources.declared.scenario.policy.single_path
    if demand.ByteSize() != before:
        why = "no algorithm but optimize keeps them"
        part.note(f"the guarantees of demand {shown(name)} are left out: {why}")


def _set_declared_rates(
    declared: list[pb.Demand], reported: list[pb.Demand], part: Part
) -> list[pb.Demand]:
    """Returns the reported demands that match none. Among equal ends, equal ids pair up first."""
    free: dict[tuple[str, str], dict[str, pb.Demand]] = {}
    for demand in declared:
        free.setdefault((demand.source, demand.target), {})[demand.id] = demand
    unmatched = []
    for demand in sorted(reported, key=lambda d: d.id not in free.get((d.source, d.target), ())):
        if alike := free.get((demand.source, demand.target)):
            match = alike.pop(demand.id if demand.id in alike else next(iter(alike)))
            # A guarantee is part of the rate, so a quiet moment would give it up.
            match.rate_mbps = max(demand.rate_mbps, min(match.guaranteed_mbps, match.rate_mbps))
            if _guarantee_of(demand) not in (_guarantee_of(match), _guarantee_of(pb.Demand())):
                part.note(
                    f"demand {shown(match.id)} has its guarantee as declared, not as reported"
                )
        else:
            unmatched.append(demand)
    return unmatched


def _guarantee_of(demand: pb.Demand) -> tuple[float, ...]:
    return demand.guaranteed_mbps, demand.priority, demand.max_delay_ms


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
