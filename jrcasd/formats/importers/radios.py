"""From the bands and channels that a survey knows of to a scenario's channels and radios."""

from dataclasses import replace

import numpy as np

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits, wifi_bands
from jrcasd.formats.importers.assumptions import Assumptions
from jrcasd.formats.importers.survey import Radio, Site, Survey
from jrcasd.formats.text.wording import link_label
from jrcasd.model.network import Network


def with_known_channels(survey: Survey, usual: Assumptions) -> Assumptions:
    """The channels in use today, and the usual ones wherever the file names none."""
    named = set(map(wifi_bands.band_of, survey.channels))
    radios = (radio for site in survey.sites.values() for radio in site.described.values())
    channels = survey.channels | {radio.channel for radio in radios if radio.channel}
    for reading in survey.readings:
        if reading.wired or (reading.details and reading.details.channels):
            continue
        ends = filter(None, map(survey.sites.get, (reading.source, reading.target)))
        bands = {radio.band for end in ends for radio in end.described.values() if radio.band}
        channels.update(*(band.usual_channels for band in bands - named))
        if not bands:
            channels.update(usual.channels)
    return replace(usual, channels=tuple(sorted(channels)) or usual.channels)


def channels_of(survey: Survey, assumed: Assumptions) -> list[pb.Channel]:
    """Only where the file speaks of Wi-Fi's bands or channels are its numbers taken for those."""
    centres = dict(assumed.centres_mhz)
    is_told = survey.channels or any(site.has_bands for site in survey.sites.values())
    if centres or not is_told or not all(map(wifi_bands.band_of, assumed.channels)):
        return [pb.Channel(id=each, center_mhz=centres.get(each)) for each in assumed.channels]
    survey.assumed.append(f"channels are Wi-Fi's, {wifi_bands.WIDTH_MHZ:g} MHz wide")
    return [
        pb.Channel(id=each, center_mhz=wifi_bands.centre_mhz(each), width_mhz=wifi_bands.WIDTH_MHZ)
        for each in assumed.channels
    ]


def radio_count(site: Site, assumed: Assumptions) -> int:
    seen = min(max(len(site.interfaces), len(site.described), site.tied), limits.MAX_RADIOS)
    return min(site.radios, 2**32 - 1) or assumed.radios or seen or 1


def describe_radios(node: pb.Node, site: Site, assumed: Assumptions) -> None:
    """With fewer radios than are described, each may use any of their bands."""
    radios = list(site.described.values())
    specs = [_spec(radio, assumed) for radio in radios]
    if specs and all(spec.allowed_channels for spec in specs) and not node.allowed_channels:
        node.allowed_channels.extend(sorted({c for spec in specs for c in spec.allowed_channels}))
    whole_node = pb.RadioSpec(allowed_channels=node.allowed_channels)
    if len(specs) <= node.radios and any(spec != whole_node for spec in specs):
        node.radio_specs.extend(specs)


def tied_radio(site: Site, identity: str, assumed: Assumptions) -> int | None:
    """Which of several radios the map shows a link on."""
    interface = site.interface_of.get(identity)
    if interface in site.described and 1 < len(site.described) <= radio_count(site, assumed):
        return list(site.described).index(interface)
    return None


def note_links_without_a_channel(survey: Survey, network: Network) -> None:
    for link in np.flatnonzero(~network.links.wired & ~network.link_channels.any(axis=1)).tolist():
        what = "radio links whose ends have no channel in common, which carry nothing (--channels)"
        survey.mended.add(what, link_label(*network.link_keys[link]))


def _spec(radio: Radio, assumed: Assumptions) -> pb.RadioSpec:
    spec = pb.RadioSpec(
        name=radio.name,
        channel=radio.channel or 0,
        static_channel=radio.is_static,
        retune_microseconds=radio.retune_microseconds,
    )
    if radio.band:
        own = [each for each in assumed.channels if wifi_bands.band_of(each) is radio.band]
        spec.allowed_channels.extend(own or radio.band.usual_channels)  # none would mean all
    return spec
