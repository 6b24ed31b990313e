"""A NetJSON DeviceConfiguration for each router's turn, as OpenWISP's netjsonconfig reads it."""

import re
from typing import Any

from jrcasd.formats.exporters.base import Export, json_text
from jrcasd.formats.exporters.turns import RadioSetting, RouterTurn


def export_openwisp(turns: list[RouterTurn]) -> Export:
    """A later turn of a router repeats its earlier ones, since it takes their place."""
    radios: dict[str, dict[int, dict[str, Any]]] = {}
    collection = []
    for turn in turns:
        own = radios.setdefault(turn.node, {})
        own |= {each.radio: _radio(turn, each) for each in turn.settings}
        collection.append(
            {"type": "DeviceConfiguration", "node": turn.node, "radios": [*own.values()]}
        )
    names = {radio["name"] for own in radios.values() for radio in own.values()}
    notes = ["openwisp.json must name a protocol, and says 802.11n, or 802.11ac above 40 MHz"]
    if variables := sorted(name.strip("{}") for name in names if name.startswith("{{")):
        notes.append(
            f"in OpenWISP, set each device's variable {' and '.join(variables)} to that radio's "
            "name, such as radio1: it differs by model"
        )
    document = {"type": "NetworkCollection", "collection": collection}
    return Export({"openwisp.json": json_text(document)}, notes if turns else [])


def _radio(turn: RouterTurn, setting: RadioSetting) -> dict[str, Any]:
    return {
        "name": _name(turn, setting),
        "protocol": "802.11ac" if setting.width_mhz > 40 else "802.11n",
        "band": setting.band,
        "channel": setting.new,
        "channel_width": setting.width_mhz or 20,
    }


def _name(turn: RouterTurn, setting: RadioSetting) -> str:
    """Of its wifi-device. On a router with both bands, radio0 may be either."""
    if re.fullmatch("radio[0-9]", setting.name):
        return setting.name
    if len(set(turn.bands)) == 1:
        return f"radio{setting.radio}"
    place = turn.bands[: setting.radio].count(setting.band)
    return f"{{{{radio_{setting.band}{f'_{place + 1}' * bool(place)}}}}}"
