"""A node's own fields. The operator's win, but a router may always say that it can do less."""

from collections.abc import Callable

from jrcas.v1.scenario_pb2 import Node
from jrcasd.control.state.edits import overlay
from jrcasd.control.state.radio_fields import MOST_LISTED, combine_radios, listed
from jrcasd.control.state.sources import Sources
from jrcasd.formats.text.wording import shown


def node_of(sources: Sources, name: str, note: Callable[[str], None]) -> Node:
    node, declared = Node(), sources.declared.share(name).node or Node(id=name)
    for text, rival in sorted(sources.claims.shared.get(name, {}).items())[:MOST_LISTED]:
        note(f"{text} is declared for {shown(rival)} too, so its traffic may reach either")
    if (topology := sources.topology.get(name)) is None:
        return declared
    reported = topology.report.node
    node.CopyFrom(reported)
    _leave_out_unbelieved(sources, node, declared, note)
    overlay(node, declared)
    combine_radios(sources, node, reported, note)
    if (says := reported.max_cells) and (may := declared.max_cells) and says != may:
        node.max_cells = min(says, may)
        note(f"it reports {says} cells and {may} are declared: {node.max_cells} count")
    if node.gateway and not sources.has_uplink(name):
        node.gateway = False
        note("it is no gateway for now: it reports no uplink")
    elif node.gateway and sources.is_uplink_held(name):
        node.gateway = False
        note("it is no gateway until its uplink stops flapping")
    for field in "addresses", "prefixes":
        if (own := getattr(declared, field)) and (more := {*getattr(reported, field)} - {*own}):
            note(f"the declared {field} overrule {listed(sorted(more))}")
    kind = topology.place_kind
    if kind and declared.WhichOneof("place") and getattr(reported, kind) != getattr(node, kind):
        note(f"the declared place overrules its {kind}")
    return node


def _leave_out_unbelieved(
    sources: Sources, node: Node, declared: Node, note: Callable[[str], None]
) -> None:
    if (kind := node.WhichOneof("place")) and kind != sources.place_kind:
        node.ClearField("place")
        note(f"its {kind} is left out: the mesh uses {sources.place_kind}")
    if not sources.believes_gateways:
        # Either would draw others' traffic to the node.
        if node.gateway and not declared.gateway:
            note("it is no gateway until the operator declares it one")
        if node.prefixes and not declared.prefixes:
            note("its prefixes are left out until the operator declares them")
        node.gateway = False
        del node.prefixes[:]
    if refused := sources.claims.refused.get(node.id):
        for texts in node.addresses, node.prefixes:
            texts[:] = [text for text in texts if text not in refused]
        for text, holder in sorted(refused.items())[:MOST_LISTED]:
            note(f"{text} is left out: it overlaps an address or prefix of {shown(holder)}")
