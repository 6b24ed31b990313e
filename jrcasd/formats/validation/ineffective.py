"""Fields that are legal and yet do not do what they say, such as a band that the mesh lacks.

They are no errors, because a later report or change may give them their meaning.
"""

from collections.abc import Iterator

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats.text.wording import link_label, shown

_MOST_NAMED = 3  # of each kind

Band = frozenset[int]


def ineffective_fields(scenario: pb.Scenario) -> list[str]:
    """One line for each, with a count in place of many."""
    mesh = frozenset(channel.id for channel in scenario.channels) or frozenset({1})
    lines = []
    for found in _silent_radios(scenario, mesh), _silent_links(scenario, mesh), _rates(scenario):
        named = list(found)
        lines += named[:_MOST_NAMED]
        if len(named) > _MOST_NAMED:
            lines[-1] += f"; and {len(named) - _MOST_NAMED} more like it"
    return lines


def _band(mesh: Band, node: pb.Node, radio: int | None) -> Band:
    """The channels of one radio of the node, or of any."""
    own = mesh.intersection(node.allowed_channels or mesh)
    bands = [own.intersection(spec.allowed_channels or own) for spec in node.radio_specs]
    if radio is not None:
        return bands[radio] if radio < len(bands) else own
    return Band().union(*bands) if len(bands) >= max(node.radios, 1) else own


def _silent_radios(scenario: pb.Scenario, mesh: Band) -> Iterator[str]:
    unused = f"may use none of the mesh's channels ({', '.join(map(str, sorted(mesh)))})"
    for node in scenario.nodes:
        if not _band(mesh, node, None):
            yield f"node {shown(node.id)} {unused}"
            continue
        for radio in range(len(node.radio_specs)):
            if not _band(mesh, node, radio):
                yield f"radio {radio} of node {shown(node.id)} {unused}"


def _silent_links(scenario: pb.Scenario, mesh: Band) -> Iterator[str]:
    """Only those that name channels or radios: a map may list any two nodes as neighbours."""
    nodes = {node.id: node for node in scenario.nodes}
    for link in scenario.links:
        source = link.source_radio if link.HasField("source_radio") else None
        target = link.target_radio if link.HasField("target_radio") else None
        if link.wired or not (link.channels or source is not None or target is not None):
            continue
        band = mesh.intersection(link.channels or mesh)
        for end, radio in (link.source, source), (link.target, target):
            band &= _band(mesh, nodes[end], radio) if end in nodes else mesh
        if link.capacity_mbps and not band:
            yield (
                f"link {link_label(link.source, link.target, link.flavor)} carries nothing: "
                "it and the radios at its ends have none of the mesh's channels in common"
            )


def _rates(scenario: pb.Scenario) -> Iterator[str]:
    for demand in scenario.demands:
        if demand.guaranteed_mbps > demand.rate_mbps:
            yield (
                f"demand {shown(demand.id)} is guaranteed only its rateMbps of "
                f"{demand.rate_mbps:g}, not its guaranteedMbps of {demand.guaranteed_mbps:g}"
            )
