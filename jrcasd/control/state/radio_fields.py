"""Radios, and the channels and radios of links, from what is declared and what is reported."""

from collections.abc import Callable, MutableSequence, Sequence
from itertools import count
from typing import Final

from jrcas.v1.scenario_pb2 import Link, Node, RadioSpec
from jrcasd.control.state.declared import Declared
from jrcasd.control.state.sources import Sources
from jrcasd.formats.text.wording import link_label, shown

Note = Callable[[str], None]

MOST_LISTED = 8
_TIES: Final = "source_radio", "target_radio"


def radios_stated(node: Node | None) -> int:
    """0 if it does not say."""
    return (node.radios or len(node.radio_specs)) if node else 0


def radio_count(sources: Sources, name: str) -> int:
    topology = sources.topology.get(name)
    both = sources.declared.share(name).node, topology.report.node if topology else None
    return min(filter(None, map(radios_stated, both)), default=1)


def combine_radios(sources: Sources, node: Node, reported: Node, note: Note) -> None:
    """`node` has the declared fields over the reported ones. Radios are matched by number."""
    declared, radios = sources.declared, radio_count(sources, node.id)
    own = declared.share(node.id).node or Node()
    if (says := radios_stated(reported)) and (may := radios_stated(own)) and says != may:
        note(f"it reports {says} radios and {may} are declared: {radios} count")
    _narrow(declared, node.allowed_channels, reported.allowed_channels, "it", note)
    specs = node.radio_specs
    del specs[radios:]
    for at, spec in enumerate(reported.radio_specs[:radios] if own.radio_specs else ()):
        if at == len(specs):
            specs.add()
        if spec.name and not specs[at].name and all(each.name != spec.name for each in specs):
            specs[at].name = spec.name
        _combine_spec(declared, specs[at], spec, f"radio {at}", note)
    if (radios_stated(node) or 1) != radios:
        node.radios = radios
    if declared.is_classic and _is_limited(declared, node):
        _keep_first_radio(declared, node)
        note("it uses only its first radio: no algorithm but optimize keeps its radios' limits")


def combined_link(sources: Sources, link: Link, note: Note) -> Link:
    """A reported link, within the channels and on the radios that are declared for it."""
    own = sources.declared.share(link.source).links.get((link.target, link.flavor))
    if own is None or own is link or not (own.channels or _is_tied(own)):
        return link
    both, label = Link(), f"link {link_label(link.source, link.target, link.flavor)}"
    both.CopyFrom(link)
    both.channels[:] = own.channels or link.channels
    _narrow(sources.declared, both.channels, link.channels, label, note)
    for tie in _TIES:
        if own.HasField(tie):
            if link.HasField(tie) and getattr(link, tie) != getattr(own, tie):
                radio = f"{tie.replace('_', ' ')} {getattr(own, tie)}"
                note(f"{label} uses the declared {radio}, not {getattr(link, tie)}")
            setattr(both, tie, getattr(own, tie))
    return both


def why_unusable(sources: Sources, link: Link) -> str:
    declared = sources.declared
    if is_tied := _is_tied(link):
        for end, radio in (link.source, link.source_radio), (link.target, link.target_radio):
            if radio >= radio_count(sources, end):
                return f"is left out: it is tied to radio {radio} of {shown(end)}, which lacks it"
    if declared.is_classic and (
        is_tied or not (declared.takes_link_channels or _has_all(declared, link.channels))
    ):
        return "is left out: no algorithm but optimize keeps it to its radios and channels"
    return ""


def listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:MOST_LISTED])) + " and more" * (len(items) > MOST_LISTED)


def _combine_spec(
    declared: Declared, spec: RadioSpec, says: RadioSpec, who: str, note: Note
) -> None:
    if says.name and says.name != spec.name:
        note(f"the declared names of its radios overrule {shown(says.name)} for {who}")
    spec.allowed_channels[:] = list(spec.allowed_channels or says.allowed_channels)
    _narrow(declared, spec.allowed_channels, says.allowed_channels, who, note)
    spec.static_channel |= says.static_channel
    if says.HasField("retune_microseconds"):
        times = says.retune_microseconds, spec.retune_microseconds
        if spec.HasField("retune_microseconds") and times[0] != times[1]:
            both = f"{times[0]} microseconds to retune and {times[1]} are declared"
            note(f"{who} reports {both}: {max(times)} count")
        spec.retune_microseconds = max(times)


def _narrow(
    declared: Declared,
    channels: MutableSequence[int],
    reported: Sequence[int],
    who: str,
    note: Note,
) -> None:
    says, may = set(reported), set(channels)
    if says and says != may:
        both = sorted(says & may)
        channels[:] = both or [no_channel(declared)]
        note(
            f"its reported channels ({listed(sorted(says))}) are not the declared ones "
            f"({listed(sorted(may))}): {who} uses {listed(both) or 'none'}"
        )


def no_channel(declared: Declared) -> int:
    """An empty list would allow all, so a channel that the mesh does not have stands for none."""
    return next(each for each in count() if each not in declared.channel_ids)


def _is_tied(link: Link) -> bool:
    return link.HasField("source_radio") or link.HasField("target_radio")


def _has_all(declared: Declared, channels: Sequence[int]) -> bool:
    return not channels or declared.channel_ids.issubset(channels)


def _all_specs(node: Node) -> list[RadioSpec]:
    return [
        *node.radio_specs,
        *[RadioSpec()] * ((radios_stated(node) or 1) - len(node.radio_specs)),
    ]


def _band(declared: Declared, node: Node, spec: RadioSpec) -> frozenset[int]:
    chosen = filter(None, [node.allowed_channels, spec.allowed_channels])
    return frozenset(declared.channel_ids).intersection(*chosen)


def _cannot_hop(declared: Declared, spec: RadioSpec) -> bool:
    """In time for the next slot, where the policy would have it."""
    scenario = declared.scenario
    retune = (spec if spec.HasField("retune_microseconds") else scenario.policy).retune_microseconds
    is_slow = spec.static_channel or 2 * retune > scenario.frame.guard_microseconds
    return is_slow and not scenario.policy.static_channels


def _is_limited(declared: Declared, node: Node) -> bool:
    specs = _all_specs(node)
    bands = {_band(declared, node, spec) for spec in specs}
    return len(bands) > 1 or any(_cannot_hop(declared, spec) for spec in specs)


def _keep_first_radio(declared: Declared, node: Node) -> None:
    """One that cannot hop gets one channel, and so never has to retune."""
    first = _all_specs(node)[0]
    band = sorted(_band(declared, node, first)) or [no_channel(declared)]
    node.allowed_channels[:] = band[:1] if _cannot_hop(declared, first) else band
    node.radios, only = 1, RadioSpec(name=first.name, retune_microseconds=0)
    del node.radio_specs[:]
    node.radio_specs.append(only)
