"""From a map to routers' commands, which run under a real shell against a stand-in for `uci`."""

import csv
import json
import os
import shutil
import subprocess

import pytest

from jrcasd.formats.codec.scenario import read_scenario
from jrcasd.formats.exporters.openwisp import export_openwisp
from jrcasd.formats.exporters.turns import RadioSetting, RouterTurn
from jrcasd.formats.exporters.uci import export_uci
from jrcasd.formats.importers.importing import import_file
from jrcasd.model.errors import InputError
from tests.support.cli import jrcasd

NAMES = ["-n it's $(touch hit)", '`touch hit`"; touch hit #', "=1+1 %s \\n {{x}}"]
SHELLS = [["sh"], *([["busybox", "sh"]] if shutil.which("busybox") else [])]
UCI = """#!/bin/sh
[ "$1" != -q ] || shift
[ "$1" = get ] || { echo "uci $*" >> log; exit; }
while IFS='=' read -r key value; do
    [ "$key" != "$2" ] || { echo "$value"; exit; }
done < config
exit 1
"""
DUAL_BAND = {"band": "5g", "channel": 36, "htmode": "VHT80"}, {"hwmode": "11g", "channel": 1}


def run_turn(folder, script, turn, devices=DUAL_BAND, more=(), shell=("sh",)):
    """The process, and the commands by which it changed the router."""
    lines = list(more)
    for at, options in enumerate(devices):
        for section in f"wireless.@wifi-device[{at}]", f"wireless.radio{at}":
            lines += [f"{section}=wifi-device", *(f"{section}.{k}={v}" for k, v in options.items())]
    files = {"uci": UCI, "wifi": '#!/bin/sh\necho "wifi $*" >> log\n', "log": ""}
    for name, text in (files | {"config": "\n".join([*lines, ""])}).items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    path = {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [*shell, "-s", str(turn)],
        input=script,
        cwd=folder,
        env=path,
        text=True,
        capture_output=True,
    )
    assert not (folder / "hit").exists()
    return done, (folder / "log").read_text().splitlines()


def script_of(*settings, node="n", bands=("2g", "5g")):
    return export_uci([RouterTurn(node, list(settings), list(bands))]).files["uci.sh"]


@pytest.mark.parametrize("shell", SHELLS)
@pytest.mark.parametrize("name", [*NAMES, "a\ntouch hit\n", "';touch${IFS}hit;'", "-e", "ö\0\x1b"])
def test_names_stay_text_and_radios_are_found_by_band(tmp_path, shell, name):
    settings = RadioSetting(0, name, 1, 6, "2g", 20), RadioSetting(1, "", 36, 44, "5g", 20)
    script = script_of(*settings, node=name)
    other = ["wireless.@wifi-iface[0]=wifi-iface"]
    done, log = run_turn(tmp_path, script, 1, more=other, shell=shell)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.dumps(name) in done.stdout
    assert log == [
        "uci set wireless.@wifi-device[1].channel=6",
        "uci set wireless.@wifi-device[0].channel=44",
        "uci set wireless.@wifi-device[0].htmode=VHT20",
        "uci commit wireless",
        "wifi reload",
    ]
    listed, log = run_turn(tmp_path, script, "", shell=shell)
    assert (listed.returncode, log) == (0, [])
    assert json.dumps(name) in listed.stdout


def test_a_router_that_is_not_as_assumed_is_left_alone(tmp_path):
    script = script_of(RadioSetting(0, "", 1, 6, "2g", 20), RadioSetting(1, "", 40, 44, "5g", 20))
    done, log = run_turn(tmp_path, script, 1)
    assert (done.returncode, log) == (1, [])
    assert "0 radios are in band 5g on channel 40" in done.stderr
    assert run_turn(tmp_path, script, 2)[0].returncode == 1


@pytest.mark.parametrize(
    ("name", "old", "device"),
    [
        ("mesh0", 0, "radio0"),
        ("radio0", 0, "radio0"),
        ("", 36, "@wifi-device[0]"),
        ("", 0, "@wifi-device[1]"),
    ],
)
def test_one_of_two_radios_in_a_band_is_found_by_name_channel_or_place(tmp_path, name, old, device):
    interface = ("=wifi-iface", ".ifname=mesh0", ".device=radio0")
    more = [*(f"wireless.@wifi-iface[0]{each}" for each in interface), "gluon.wireless=wireless"]
    script = script_of(RadioSetting(1, name, old, 48, "5g", 0), bands=("5g", "5g"))
    _, log = run_turn(tmp_path, script, 1, [{"channel": 36}, {"channel": 40}], more)
    assert log[:2] == [
        f"uci set wireless.{device}.channel=48",
        "uci set gluon.wireless.preserve_channels=1",
    ]


def test_openwisp_gets_a_variable_where_a_radio_has_no_known_name():
    low, high = (
        RadioSetting(0, "{{x}}'", 1, 6, "2g", 20),
        RadioSetting(1, "radio0", 0, 36, "5g", 80),
    )
    export = export_openwisp([RouterTurn("n", [each], ["2g", "5g"]) for each in (low, high)])
    last = json.loads(export.files["openwisp.json"])["collection"][-1]
    assert [list(radio.values()) for radio in last["radios"]] == [
        ["{{radio_2g}}", "802.11n", "2g", 6, 20],
        ["radio0", "802.11ac", "5g", 36, 80],
    ]
    assert "radio_2g" in export.notes[-1]


def chain_map(folder):
    nodes = [{"node_id": name, "model": "Archer C7"} for name in ["gw", *NAMES]]
    nodes[0]["is_gateway"] = True
    ends = zip(["gw", *NAMES], NAMES, strict=False)
    links = [{"type": "wifi", "source": a, "target": b, "source_tq": 1} for a, b in ends]
    (folder / "map.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    return folder / "map.json"


def test_a_node_table_says_todays_channels_in_any_order(tmp_path):
    (table := tmp_path / "nodes.csv").write_text("id,channel\ngw,5500 auto 13\n")
    scenario = import_file(chain_map(tmp_path), nodes=table).scenario
    assert [spec.channel for spec in scenario.nodes[0].radio_specs] == [13, 100]
    assert {1, 6, 11, 13, 36, 100} <= {each.id for each in scenario.channels}
    table.write_text("id,channel\ngw,20\n")
    with pytest.raises(InputError, match=r"line 2.*not a list of Wi-Fi channels"):
        import_file(chain_map(tmp_path), nodes=table)


def test_two_commands_lead_from_a_map_to_each_routers_change(tmp_path):
    mesh, out = tmp_path / "mesh.json", tmp_path / "out"
    jrcasd("import", chain_map(tmp_path), "-o", mesh, "--download", 30)
    said = jrcasd("channels", mesh, "-o", out, "--max-changes", 2, "--rounds", 1).stdout
    assert "known for 0 of 8 radios" in said
    assert "4 on 1, 4 on 36" in said
    today, planned = next(s for s in said.splitlines() if s.startswith("Smallest")).split()[2:4]
    assert float(planned) > 1.1 * float(today)
    rows = list(csv.DictReader((out / "channels.csv").read_text().splitlines()))
    changes = [row for row in rows if row["channel"] != row["today"]]
    assert len(rows) == 8
    assert 1 <= len(changes) <= 2
    configurations = json.loads((out / "openwisp.json").read_text())["collection"]
    for row in changes:
        _, log = run_turn(tmp_path, (out / "uci.sh").read_text(), row["turn"])
        device = 1 - int(row["radio"])
        assert f"uci set wireless.@wifi-device[{device}].channel={row['channel']}" in log
        own = configurations[int(row["turn"]) - 1]
        assert own["node"] == row["node"].removeprefix("'")
        assert int(row["channel"]) in [radio["channel"] for radio in own["radios"]]

    jrcasd("export", mesh, out / "plan.json", "--format", "uci", "-o", tmp_path / "all")
    _, log = run_turn(tmp_path, (tmp_path / "all" / "uci.sh").read_text(), 1)
    first = read_scenario(mesh).nodes[0].id
    wanted = {row["channel"] for row in rows if row["node"] == first}
    assert {line.partition("=")[2] for line in log if ".channel=" in line} == wanted
