"""Channel changes as an operator makes them: one router at a time."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from jrcas.v1 import plan_pb2
from jrcasd.formats.text.wording import shown
from jrcasd.formats.wifi_bands import Band, band_of
from jrcasd.model.errors import refusal
from jrcasd.model.network import Network

_CHANNELS = {*range(1, 15), *range(36, 65, 4), *range(100, 145, 4), *range(149, 178, 4)}
_WIDTHS_MHZ = {Band.LOW: (20, 22), Band.HIGH: (20, 40, 80, 160)}


class RadioSetting(NamedTuple):
    radio: int
    name: str
    old: int  # a channel's id, or 0 if it is unknown
    new: int
    band: str  # as OpenWrt spells it
    width_mhz: int  # 0 if the scenario does not say


class RouterTurn(NamedTuple):
    node: str
    settings: list[RadioSetting]
    bands: list[str]  # by radio, of the whole node. Empty for one that is off.


def turns_of_plan(network: Network, tunings: Iterable[plan_pb2.Tuning]) -> list[RouterTurn]:
    """Every radio that has a channel, whatever it is on today."""
    channels: dict[int, dict[int, int]] = defaultdict(dict)
    nodes, ids = network.nodes, network.channel_ids
    for each in tunings:
        node = nodes.index.get(each.node, -1)
        exists = node >= 0 and each.radio < nodes.radios[node] and each.channel in ids
        row = nodes.each_radio.first[node] + each.radio
        if not (exists and nodes.each_radio.allowed[row, ids.index(each.channel)]):
            lack = f"no radio {each.radio} for channel {each.channel}"
            raise refusal("tunings", f"node {shown(each.node)} has {lack}")
        channels[node][each.radio] = each.channel
    return [turn_of(network, node, own, {}) for node, own in sorted(channels.items())]


def turn_of(network: Network, node: int, new: dict[int, int], old: dict[int, int]) -> RouterTurn:
    """Both have channels' ids by radio. Raises InputError for one that OpenWrt cannot be given."""
    specs, settings = network.nodes.specs[node], []
    for radio, channel in sorted(new.items()):
        name = specs[radio].name if radio < len(specs) else ""
        width_mhz = _width_mhz(network, channel)
        settings.append(
            RadioSetting(radio, name, old.get(radio, 0), channel, _band(channel), width_mhz)
        )
    bands = [_band((old | new).get(radio, 0)) for radio in range(network.nodes.radios[node])]
    return RouterTurn(network.nodes.ids[node], settings, bands)


def _band(channel: int) -> str:
    return {Band.LOW: "2g", Band.HIGH: "5g", None: ""}[band_of(channel)]


def _width_mhz(network: Network, channel: int) -> int:
    centre_mhz, width_mhz = network.spectrum.bands_mhz[network.channel_ids.index(channel)] or (0, 0)
    band = band_of(channel)
    if not band or channel not in _CHANNELS or centre_mhz > 5925:
        raise refusal("channels", f"{channel} is no primary Wi-Fi channel at 2.4 or 5 GHz")
    if width_mhz and width_mhz not in _WIDTHS_MHZ[band]:
        raise refusal("channels", f"channel {channel} cannot be set {width_mhz:g} MHz wide")
    return int(width_mhz) // 20 * 20
