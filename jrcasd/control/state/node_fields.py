"""A node's own fields. The operator's win, but a router may always say that it can do less."""

from collections.abc import Callable, Iterable
from itertools import count

from jrcas.v1.scenario_pb2 import Node
from jrcasd.control.state.edits import overlay
from jrcasd.control.state.sources import Sources
from jrcasd.formats.text.wording import shown

_MOST_LISTED = 8


def node_of(sources: Sources, name: str, note: Callable[[str], None]) -> Node:
    node, declared = Node(), sources.declared.share(name).node or Node(id=name)
    for text, rival in sorted(sources.claims.shared.get(name, {}).items())[:_MOST_LISTED]:
        note(f"{text} is declared for {shown(rival)} too, so its traffic may reach either")
    if (topology := sources.topology.get(name)) is None:
        return declared
    reported = topology.report.node
    node.CopyFrom(reported)
    _leave_out_unbelieved(sources, node, declared, note)
    overlay(node, declared)
    for field, what in ("radios", "radios"), ("max_cells", "cells"):
        says, may = getattr(reported, field), getattr(declared, field)
        if says and may and says != may:
            setattr(node, field, min(says, may))
            note(f"it reports {says} {what} and {may} are declared: {min(says, may)} count")
    _narrow_channels(sources, node, reported, note)
    if node.gateway and not sources.has_uplink(name):
        node.gateway = False
        note("it is no gateway for now: it reports no uplink")
    elif node.gateway and sources.is_uplink_held(name):
        node.gateway = False
        note("it is no gateway until its uplink stops flapping")
    for field in "addresses", "prefixes":
        if (own := getattr(declared, field)) and (more := {*getattr(reported, field)} - {*own}):
            note(f"the declared {field} overrule {_listed(sorted(more))}")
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
        for text, holder in sorted(refused.items())[:_MOST_LISTED]:
            note(f"{text} is left out: it overlaps an address or prefix of {shown(holder)}")


def _narrow_channels(
    sources: Sources, node: Node, reported: Node, note: Callable[[str], None]
) -> None:
    says, may = set(reported.allowed_channels), set(node.allowed_channels)
    if says and says != may:
        both = sorted(says & may)
        # An empty list would allow all, so a channel that the mesh does not have stands for none.
        unused = (each for each in count() if each not in sources.declared.channel_ids)
        node.allowed_channels[:] = both or [next(unused)]
        note(
            f"its reported channels ({_listed(sorted(says))}) are not the declared ones "
            f"({_listed(sorted(may))}): it uses {_listed(both) or 'none'}"
        )


def _listed(items: Iterable[object]) -> str:
    texts = [str(each) for each in items]
    return ", ".join(texts[:_MOST_LISTED]) + " and more" * (len(texts) > _MOST_LISTED)
