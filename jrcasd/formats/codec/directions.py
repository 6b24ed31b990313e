"""The two directions of a link's message."""

from copy import copy

from jrcas.v1.scenario_pb2 import Link


def directions_of(link: Link) -> list[Link]:
    """As one-way links."""
    if not link.two_way:
        return [link]
    there = copy(link)
    there.two_way = False
    return [there, reversed_link(there)]


def reversed_link(link: Link) -> Link:
    """Each end keeps its radio."""
    back = copy(link)
    back.source, back.target = link.target, link.source
    back.ClearField("source_radio")
    back.ClearField("target_radio")
    if link.HasField("target_radio"):
        back.source_radio = link.target_radio
    if link.HasField("source_radio"):
        back.target_radio = link.source_radio
    return back
