"""Another radio, another channel or faster retuning, each like what the mesh already has."""

from collections.abc import Iterator, MutableSequence

import numpy as np

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.scenario_pb2 import RadioSpec, Scenario
from jrcasd.insight import words
from jrcasd.insight.explain.airtime import always_busy, busiest_radio, short_of_radios
from jrcasd.insight.explain.bottlenecks import Bottleneck, Resource
from jrcasd.insight.explain.upgrade import Upgrade
from jrcasd.model.arrays import Floats
from jrcasd.model.network import Network

_AT_A_NODE = Resource.RADIOS, Resource.GATEWAY


def more_radios(network: Network, load_mbps: Floats, found: list[Bottleneck]) -> Iterator[Upgrade]:
    short = short_of_radios(network)
    nodes = [each.nodes[0] for each in found if each.kind in _AT_A_NODE and short[each.nodes[0]]]
    if not nodes:
        return
    yield _radio_at(network, load_mbps, nodes[:1])
    # Of nodes that are full in a row the LP prices only one, and none of them gains alone.
    busy = np.flatnonzero(always_busy(network, load_mbps) & short).tolist()
    if len(together := list(dict.fromkeys(nodes + busy))) > 1:
        yield _radio_at(network, load_mbps, together)


def _radio_at(network: Network, load_mbps: Floats, nodes: list[int]) -> Upgrade:
    models = {node: busiest_radio(network, load_mbps, node) for node in nodes}

    def apply(scenario: Scenario) -> None:
        for node, model in models.items():
            own, count = scenario.nodes[node], int(network.nodes.radios[node])
            own.radios = count + 1
            if model < len(own.radio_specs):
                own.radio_specs.extend([RadioSpec()] * (count - len(own.radio_specs)))
                own.radio_specs.add().CopyFrom(own.radio_specs[model])
                own.radio_specs[-1].name = ""
            _share_tied_links(scenario, network, load_mbps, node, model)

    names = words.listed([network.nodes.ids[node] for node in nodes])
    text = f"one more radio at each of {names}"
    if len(nodes) == 1:
        text = f"{words.one_more(int(network.nodes.radios[node := nodes[0]]), 'radio')} at {names}"
        if network.nodes.specs[node]:
            text += f", like {words.radio(network, node, models[node])}"
    return Upgrade(pb.UPGRADE_KIND_RADIO, text, tuple(nodes), apply)


def _share_tied_links(
    scenario: Scenario, network: Network, load_mbps: Floats, node: int, radio: int
) -> None:
    """Every second neighbour that is tied to the radio, by load, moves to the new one."""
    links, name = network.links, network.nodes.ids[node]
    sends = (links.source == node) & (links.source_radio == radio)
    tied = np.flatnonzero(sends | ((links.target == node) & (links.target_radio == radio)))
    peers = np.where(sends, links.target, links.source)[tied[np.argsort(-load_mbps[tied])]]
    moved = {network.nodes.ids[peer] for peer in list(dict.fromkeys(peers.tolist()))[1::2]}
    new = int(network.nodes.radios[node])
    for link in scenario.links if moved else ():
        if link.source == name and link.target in moved and link.HasField("source_radio"):
            link.source_radio = new if link.source_radio == radio else link.source_radio
        if link.target == name and link.source in moved and link.HasField("target_radio"):
            link.target_radio = new if link.target_radio == radio else link.target_radio


def another_channel(network: Network, found: list[Bottleneck]) -> Iterator[Upgrade]:
    """In the band of the most crowded links. It has no width, so it overlaps no other."""
    crowded = next((e for e in found if e.kind in (Resource.AREA, *_AT_A_NODE)), None)
    if crowded is None:
        return
    like = network.channel_ids[network.link_channels[list(crowded.links)].sum(axis=0).argmax()]

    def apply(scenario: Scenario) -> None:
        lists: list[MutableSequence[int]] = [
            *(node.allowed_channels for node in scenario.nodes),
            *(spec.allowed_channels for node in scenario.nodes for spec in node.radio_specs),
            *(link.channels for link in scenario.links),
        ]
        taken = set(network.channel_ids).union(*lists)
        new = min(set(range(1, len(taken) + 2)) - taken)
        if not scenario.channels:
            scenario.channels.add(id=network.channel_ids[0])
        scenario.channels.add(id=new)
        for channels in lists:
            if like in channels:
                channels.append(new)

    text = words.one_more(len(network.channel_ids), "channel")
    if not network.link_channels.all() or not network.spectrum.is_orthogonal:
        text = f"one more channel in the band of channel {like}"
        text += ", clear of all others" * (not network.spectrum.is_orthogonal)
    yield Upgrade(pb.UPGRADE_KIND_CHANNEL, text, (), apply)


def faster_retuning(network: Network) -> Iterator[Upgrade]:
    """No price speaks for it: the LP takes retuning for free."""

    def apply(scenario: Scenario) -> None:
        scenario.policy.retune_microseconds = 0
        for node in scenario.nodes:
            for spec in node.radio_specs:
                spec.ClearField("retune_microseconds")

    if len(network.channel_ids) > 1 and network.retune_slots[~network.static_radios].any():
        yield Upgrade(pb.UPGRADE_KIND_RADIO, "radios that retune within half a guard", (), apply)
