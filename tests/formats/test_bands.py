"""Bands, channels, tied radios and guarantees, from maps and tables."""

import json
import re

import pytest

from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.importers.importing import import_file
from jrcasd.formats.wifi_bands import bands_in, bands_of_model
from jrcasd.model.errors import InputError
from tests.support import needs
from tests.support.imports import SAMPLES, counts, imported, saved

LOW, HIGH = [1, 6, 11], [36, 40, 44, 48]


def usable(scenario):
    """The channels of each directed radio link."""
    network = network_of(scenario)
    return {
        key[:2]: [c for c, may in zip(network.channel_ids, row, strict=True) if may]
        for key, row, wired in zip(
            network.link_keys, network.link_channels, network.links.wired, strict=True
        )
        if not wired
    }


@pytest.mark.parametrize(
    ("bands", "models"),
    [
        (["5"], ["NanoBeam M5", "LocoM5", "cpe 510", "TP-LINK CPE610 v2", "LiteBeam 5AC Gen2"]),
        (["2.4"], ["Rocket M2", "TL-WR841N v13", "tp-link cpe220", "WRT54G + dish", "2,4 GHz"]),
        (["2.4", "5"], ["Archer C6 v2", "TL-WDR3500", "UniFi AC Pro", "FRITZ!Box 7530"]),
        ([], ["", "Rocket M XW", "x86 server", "Rocket M900", "M365", "Raspberry Pi 5"]),
    ],
)
def test_a_model_tells_its_bands(bands, models):
    for model in models:
        assert list(bands_of_model(model)) == bands, model


def test_lists_of_bands_as_people_type_them():
    for text in "2.4 5", "2,4;5", "2,4,5", "2.4GHz + 5GHz", "2.4/5.8 GHz", "Dual-Band":
        assert bands_in(text) == ["2.4", "5"], text
    assert bands_in("5,5") == ["5", "5"]
    for text in "6", "55", "24", "02. Apr", "5 6":
        assert bands_in(text) is None, text


def freifunk():
    models = {"dish": "PowerBeam M5", "both": "Archer C7", "old": "TL-WR740N", "pc": "x86"}
    pairs = [("dish", "both"), ("both", "old"), ("old", "dish"), ("pc", "dish")]
    return {
        "nodes": [{"node_id": name, "model": model} for name, model in models.items()],
        "links": [{"source": u, "target": v, "type": "wifi", "source_tq": 1} for u, v in pairs],
    }


def test_devices_keep_to_their_bands_and_a_link_across_bands_is_a_cable(tmp_path):
    found = imported(tmp_path, freifunk())
    channels = usable(found.scenario)
    assert channels["dish", "both"] == channels["pc", "dish"] == HIGH
    assert channels["both", "old"] == LOW and ("old", "dish") not in channels
    assert [spec.allowed_channels for spec in found.scenario.nodes[1].radio_specs] == [LOW, HIGH]
    spectrum = {each.id: (each.center_mhz, each.width_mhz) for each in found.scenario.channels}
    assert (spectrum[6], spectrum[36]) == ((2437, 20), (5180, 20))
    assert any("taken as cables: 1" in line for line in found.mended)


def test_flags_give_no_device_a_band_that_it_lacks(tmp_path):
    found = imported(tmp_path, freifunk(), channels=(1, 3), radios=1)
    channels = usable(found.scenario)
    assert (channels["dish", "both"], channels["both", "old"]) == ([], [1, 3])
    assert not network_of(found.scenario).spectrum.is_orthogonal
    what = "radio links whose ends have no channel in common, which carry nothing"
    assert counts(found.mended)[what] == 4


@pytest.mark.parametrize("name", ["meshviewer.json", "zone.cnml", "links.csv", "netjson.json"])
def test_a_map_without_bands_gets_none(name):
    scenario = import_file(SAMPLES / name).scenario
    assert [(c.id, c.HasField("center_mhz")) for c in scenario.channels] == [(c, 0) for c in LOW]
    assert not any(node.radio_specs or node.allowed_channels for node in scenario.nodes)
    assert not any(link.HasField("source_radio") for link in scenario.links)


def test_no_device_of_leipzig_that_has_only_5_ghz_may_use_another_band():
    path = needs.shared("data/meshviewer-leipzig.json")
    models = {n["node_id"]: n.get("model") or "" for n in json.loads(path.read_text())["nodes"]}
    high = {name for name, model in models.items() if re.search("(?i)m5|cpe510", model)}
    channels = usable(import_file(path).scenario)
    own = {ends: each for ends, each in channels.items() if high.intersection(ends)}
    assert len(own) > 50 and all(each == HIGH for each in own.values())
    assert all(channels.values())


def test_libremesh_names_radios_and_ties_links_to_them(tmp_path):
    def heard(own, other, iface, freq):
        ends = {"src_mac": f"02:00:00:00:00:0{own}", "dst_mac": f"02:00:00:00:00:0{other}"}
        return ends | {"iface": iface, "freq": freq, "tx_rate": 6000}

    state = {
        "a": {"data": [heard(1, 2, "wlan0-mesh", 2462)]},
        "b": {"data": [heard(2, 1, "wlan0-mesh", 2462), heard(3, 4, "wlan1-mesh", 5240)]},
        "c": {"data": [heard(4, 3, "wlan1-mesh", 5240)]},
    }
    scenario = imported(tmp_path, state).scenario
    assert [spec.name for spec in scenario.nodes[1].radio_specs] == ["wlan0-mesh", "wlan1-mesh"]
    assert [spec.channel for spec in scenario.nodes[1].radio_specs] == [11, 48]
    assert (usable(scenario)["b", "a"], usable(scenario)["b", "c"]) == ([11], [48])
    assert [(e.two_way, e.source_radio, e.target_radio) for e in scenario.links][1] == (True, 1, 0)


def test_a_client_in_cnml_has_the_band_of_its_access_point(tmp_path):
    text = (SAMPLES / "zone.cnml").read_text()
    text = text.replace('<radio id="0">', '<radio id="0" channel="5500">', 1)
    text = text.replace('<device id="110"', '<device name="Bullet M2" id="110"')
    scenario = imported(tmp_path, text, "zone.cnml").scenario
    assert usable(scenario)["11", "10"] == [100]
    assert [node.radio_specs[0].channel for node in scenario.nodes[:2]] == [100, 100]


def test_tables_give_bands_ties_and_guarantees(tmp_path):
    links = "from,to,channels,source radio,target radio\na,b,36 40,1,\nb,c,,,\n"
    nodes = "id;bands;radio names;static;retune (ms)\na;2,4 + 5;lo hi;;0,2\nb;dual;;;\nc;2.4;;ja;\n"
    demands = "from,to,rate,guaranteed (kbit/s),priority,max delay,single path\n"
    demands += "a,c,1,64,2,40 ms,yes\nc,a,1,,,,\n"
    tables = {"nodes": saved(tmp_path, nodes, "n"), "demands": saved(tmp_path, demands, "d")}
    scenario = imported(tmp_path, links, "links.csv", **tables).scenario
    network = network_of(scenario)
    assert (usable(scenario)["b", "a"], usable(scenario)["b", "c"]) == ([36, 40], LOW)
    assert network.links.target_radio[network.link_index["b", "a", ""]] == 1
    specs = [(spec.name, spec.retune_microseconds) for spec in scenario.nodes[0].radio_specs]
    assert specs == [("lo", 200), ("hi", 200)]
    assert network.static_radios.tolist() == [False] * 4 + [True]
    call, other = scenario.demands
    assert (call.guaranteed_mbps, call.priority, call.max_delay_ms) == (0.064, 2, 40)
    assert call.single_path and not other.HasField("max_delay_ms") and not other.guaranteed_mbps


@pytest.mark.parametrize(
    ("nodes", "message"),
    [("id,band\na,6\n", "line 2.*'6' is not a list"), ("id,radios,bands\na,1,5 5\n", "2 radios")],
)
def test_bands_that_cannot_be_are_refused(tmp_path, nodes, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, "from,to\na,b\n", "links.csv", nodes=saved(tmp_path, nodes, "n"))
