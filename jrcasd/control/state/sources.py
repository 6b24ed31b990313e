"""All that the scenario is made from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain

from jrcas.v1.mesh_service_pb2 import ReportDemandsRequest, ReportTopologyRequest
from jrcas.v1.scenario_pb2 import Link, Node
from jrcasd.control import journal as keys
from jrcasd.control.rules import MAX_REPORT_LINKS, Rules
from jrcasd.control.state.channel_holds import ChannelHolds
from jrcasd.control.state.claims import Claims
from jrcasd.control.state.declared import Declared, Outgoing
from jrcasd.control.state.flap_damping import FlapDamping
from jrcasd.control.state.reports import Report, Topology
from jrcasd.control.state.restart_damping import RestartDamping


@dataclass
class Sources:
    rules: Rules
    declared: Declared
    flaps: FlapDamping
    restarts: RestartDamping
    claims: Claims
    channel_holds: ChannelHolds
    topology: dict[str, Topology]
    demands: dict[str, ReportDemandsRequest]
    drained: set[str]
    down: set[str]
    former_gateways: set[str]
    place_kind: str | None = None
    sent_channels: Callable[[str], Iterable[int]] = lambda node: ()  # in a node's latest table

    @property
    def believes_gateways(self) -> bool:
        return self.rules.allow_reported_gateways or not self.rules.check_reports

    def knows(self, node: str) -> bool:
        return node in self.topology or node in self.declared.shares

    def report(self, key: str) -> Report | None:
        """The one in use, by its key in the journal."""
        if key.startswith(keys.DEMANDS):
            return self.demands.get(key.removeprefix(keys.DEMANDS))
        topology = self.topology.get(key.removeprefix(keys.TOPOLOGY))
        return topology.report if topology else None

    def tunings(self, node: str) -> dict[int, int] | None:
        """The channels that it says its radios are on. None before its first report."""
        if (topology := self.topology.get(node)) is None:
            return None
        return {radio: on for radio, on in enumerate(topology.report.tuned_channels) if on}

    def has_uplink(self, node: str) -> bool:
        """It is a gateway, and has not said otherwise."""
        declared, topology = self.declared.share(node).node, self.topology.get(node)
        if topology and (topology.report.no_uplink or node in self.former_gateways):
            return False
        is_believed = topology and topology.report.node.gateway and self.believes_gateways
        return bool(is_believed or (declared and declared.gateway))

    def is_uplink_held(self, node: str) -> bool:
        """One that flaps is better than none, so it is held only while a steady one serves."""
        held = self.flaps.held_uplinks
        if node not in held:
            return False
        unfit = held | self.down | self.drained
        return any(
            each not in unfit and self.has_uplink(each)
            for each in chain(self.declared.shares, self.topology)
        )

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

    def hears(self, receiver: str, sender: str) -> bool | None:
        """None if it does not say."""
        reported = self.topology.get(receiver)
        return sender in reported.heard if reported and reported.heard is not None else None

    def is_unheard(self, link: Link) -> bool:
        return self.hears(link.target, link.source) is False and not link.wired

    def outgoing(self, node: str) -> Outgoing:
        declared, reported = self.declared.share(node).links, self.topology.get(node)
        if reported is None:
            return declared
        return {ends: link for ends, link in declared.items() if link.wired} | reported.links

    def with_links_still_heard(self, report: ReportTopologyRequest) -> ReportTopologyRequest:
        """A node cannot list a neighbour that it does not hear, though the way there may work."""
        if not report.HasField("heard"):
            return report
        name, listed = report.node.id, {*report.heard.nodes, *(x.target for x in report.links)}
        one_way = [
            link
            for link in self.outgoing(name).values()
            if link.target not in listed and self.hears(link.target, name)
            if not link.wired
        ]
        whole = ReportTopologyRequest()
        whole.CopyFrom(report)
        apart = self._links_out_of_earshot(report)
        kept = apart + [link for link in one_way if link not in apart]
        whole.links.extend(kept[: max(0, MAX_REPORT_LINKS - len(report.links))])
        if apart:
            whole.heard.nodes[:] = sorted({*report.heard.nodes, *(link.target for link in apart)})
        return whole

    def _links_out_of_earshot(self, report: ReportTopologyRequest) -> list[Link]:
        """Those that the report leaves out, and that their ends' channels do not let it judge."""
        name, own = report.node.id, set(report.tuned_channels)
        if not own:
            return []

        def is_apart(link: Link) -> bool:
            other = self.topology.get(link.target)
            if not (theirs := set(other.report.tuned_channels if other else ())):
                return False
            shared = own & theirs & set(link.channels or own) - {0}
            is_moving = not own.issuperset(self.sent_channels(name))
            return not shared or is_moving or not theirs.issuperset(self.sent_channels(link.target))

        known, listed = self.outgoing(name), {(x.target, x.flavor) for x in report.links}
        targets = {target for target, _ in (*known, *listed)}
        # A declared link is lost at first if its target has yet to say where it is.
        known = {
            k: x for k, x in self.declared.share(name).links.items() if k[0] not in targets
        } | known
        return [
            x for ends, x in known.items() if ends not in listed and not x.wired and is_apart(x)
        ]

    def claimed_by(self, name: str) -> Node:
        """Its reported addresses and prefixes that count, unless they are another's."""
        claimed, declared = Node(id=name), self.declared.share(name).node or Node()
        if topology := self.topology.get(name):
            reported = topology.report.node
            claimed.gateway = declared.gateway or (reported.gateway and self.believes_gateways)
            if not declared.addresses:
                claimed.addresses.extend(reported.addresses)
            if self.believes_gateways and not declared.prefixes:
                claimed.prefixes.extend(reported.prefixes)
        return claimed
