"""Each node's TSCH slotframe and links, for Contiki-NG."""

import math
from collections.abc import Iterator, Sequence

from jrcasd.formats.exporters import tsch_c
from jrcasd.formats.exporters.base import Export, Planned, json_text
from jrcasd.formats.exporters.tsch_table import RX, SHARED, TX, Slotframe, TschLink
from jrcasd.formats.text.wording import link_label, shown
from jrcasd.model.errors import refusal

_MOST_SLOTS, _MOST_CHANNEL = 65535, 255
_USUAL_LINKS, _USUAL_SLOT_MICROSECONDS = 32, 10_000
_CHANNELS_AT_2_4_GHZ = range(11, 27)


def export_tsch(planned: Planned) -> Export:
    _check_hopping(planned)
    slotframe = _slotframe(planned)
    ids = slotframe.ids
    document = {
        "slotframe": {"handle": tsch_c.HANDLE, "size": slotframe.size},
        "timeslot_microseconds": planned.plan.frame.slot_microseconds,
        "guard_microseconds": planned.plan.frame.guard_microseconds,
        "hopping_sequence": slotframe.hopping_sequence,
        "nodes": [
            {
                "id": name,
                "index": index,
                "links": [
                    {
                        "slotframe_handle": tsch_c.HANDLE,
                        "options": link.options,
                        "type": "advertising" if link.neighbor is None else "normal",
                        "neighbor": None if link.neighbor is None else ids[link.neighbor],
                        "timeslot": link.timeslot,
                        "channel_offset": link.channel_offset,
                    }
                    for link in links
                ],
            }
            for index, (name, links) in enumerate(zip(ids, slotframe.links, strict=True))
        ],
    }
    files = {"schedule.json": json_text(document), **tsch_c.sources(slotframe)}
    return Export(files, list(_notes(planned, slotframe)))


def _check_hopping(planned: Planned) -> None:
    network = planned.network
    if not len(network.nodes):
        raise refusal("nodes", "there are none to make a TSCH schedule for")
    if (channel := max(network.channel_ids)) > _MOST_CHANNEL:
        raise refusal("channels", f"{channel} is over TSCH's limit of {_MOST_CHANNEL}")
    hops = "cannot be kept: in TSCH every cell hops over all channels"
    if network.policy.static_channels and len(network.channel_ids) > 1:
        raise refusal("policy.staticChannels", hops)
    if not network.spectrum.is_orthogonal:
        index = int(network.spectrum.overlaps.sum(axis=1).argmax())
        raise refusal(f"channels[{index}].widthMhz", f"{hops}, so none may overlap")
    for node, field in _kept_from_hopping(planned):
        raise refusal(field, f"{hops} (node {shown(network.nodes.ids[node])})")
    for index, link in enumerate(planned.scenario.links):
        label = f"(link {link_label(link.source, link.target, link.flavor)})"
        if not link.wired and _lacks_some(planned, link.channels):
            raise refusal(f"links[{index}].channels", f"{hops} {label}")
        for field, radio in ("sourceRadio", link.source_radio), ("targetRadio", link.target_radio):
            if radio and not link.wired:
                raise refusal(f"links[{index}].{field}", f"a TSCH node has only radio 0 {label}")


def _kept_from_hopping(planned: Planned) -> Iterator[tuple[int, str]]:
    """Nodes, each with the field that keeps one of its radios from changing channel every slot."""
    network, radios = planned.network, planned.network.nodes.each_radio
    for at, node in enumerate(planned.scenario.nodes if len(network.channel_ids) > 1 else ()):
        if _lacks_some(planned, node.allowed_channels):
            yield at, f"nodes[{at}].allowedChannels"
        for radio, spec in enumerate(node.radio_specs):
            field = f"nodes[{at}].radioSpecs[{radio}]"
            if _lacks_some(planned, spec.allowed_channels):
                yield at, f"{field}.allowedChannels"
            if spec.static_channel:
                yield at, f"{field}.staticChannel"
            if spec.retune_microseconds and network.retune_slots[radios.first[at] + radio]:
                yield at, f"{field}.retuneMicroseconds"
        if network.retune_slots[radios.first[at] : radios.first[at + 1]].any():
            yield at, "policy.retuneMicroseconds"


def _lacks_some(planned: Planned, channels: Sequence[int]) -> bool:
    return bool(channels) and not set(channels).issuperset(planned.network.channel_ids)


def _slotframe(planned: Planned) -> Slotframe:
    """Timeslot 0 is the shared cell. If the plan uses slot 0, that moves to the frame's end."""
    network, slots = planned.network, planned.plan.frame.slots
    size = slots + any(cell.slot == 0 for cell in planned.cells)
    if size > _MOST_SLOTS:
        raise refusal("frame.slots", f"{size:,} are over TSCH's limit of {_MOST_SLOTS:,}")
    for demand in planned.guaranteed if size > slots else ():
        field = "guaranteedMbps" if network.demands.guaranteed_mbps[demand] else "maxDelayMs"
        problem = "cannot be kept: TSCH's shared cell lengthens the frame"
        raise refusal(f"demands[{demand}].{field}", f"{problem}; plan with frame.reservedSlots: 1")
    links = [{0: TschLink(0, 0, TX | RX | SHARED, None)} for _ in network.nodes.ids]
    for cell in planned.cells:
        timeslot = cell.slot or slots
        for node, options, peer in (cell.source, TX, cell.target), (cell.target, RX, cell.source):
            if timeslot in links[node]:
                raise refusal(
                    f"nodes[{node}].radios",
                    f"node {shown(network.nodes.ids[node])} uses two radios in slot {cell.slot}, "
                    "and a TSCH node has one; plan with one radio at each node",
                )
            links[node][timeslot] = TschLink(timeslot, cell.channel, options, peer)
    tables = [sorted(own.values()) for own in links]
    return Slotframe(size, network.channel_ids, network.nodes.ids, tables)


def _notes(planned: Planned, slotframe: Slotframe) -> Iterator[str]:
    frame, hops = planned.plan.frame, len(slotframe.hopping_sequence)
    if slotframe.size > frame.slots:
        yield (
            f"the plan uses slot 0, TSCH's shared cell, so those cells are in an added timeslot "
            f"{frame.slots} and all rates are {1 / slotframe.size:.1%} lower; "
            "frame.reservedSlots: 1 avoids that"
        )
    if guard := frame.guard_microseconds:
        yield f"frame.guardMicroseconds: the timeslot timing must leave {guard} microseconds unused"
    if planned.guaranteed:
        yield (
            "guaranteedMbps, maxDelayMs: the schedule puts no packet first, so they hold only "
            "while no source exceeds its planned rate"
        )
    if slotframe.most_links > _USUAL_LINKS:
        yield (
            f"a node needs room for {slotframe.most_links} links, and schedule-conf.h asks for "
            f"that; maxCells: {_USUAL_LINKS - 1} keeps a node within the usual {_USUAL_LINKS}"
        )
    if math.gcd(slotframe.size, hops) > 1:
        yield f"{slotframe.size} slots and {hops} channels share a factor: cells skip some channels"
    if not all(channel in _CHANNELS_AT_2_4_GHZ for channel in slotframe.hopping_sequence):
        yield "the hopping sequence is the scenario's channels; at 2.4 GHz they must be 11 to 26"
    if frame.slot_microseconds != _USUAL_SLOT_MICROSECONDS:
        yield f"slots of {frame.slot_microseconds} microseconds need a timeslot timing of their own"
