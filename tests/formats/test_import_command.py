"""Assumptions and their flags, and real files from import to plan."""

from dataclasses import fields

import pytest

from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.formats.importers.assumptions import Assumptions, Islands, Model
from jrcasd.formats.importers.importing import import_file
from jrcasd.model.errors import InputError
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.verify import require_valid
from tests.support import needs
from tests.support.cli import jrcasd
from tests.support.imports import SAMPLES, capacities, gateways, imported
from tests.support.judge import judge

MAP = SAMPLES / "meshviewer.json"


def planned(scenario):
    network = network_of(scenario)
    plan = planners.plan(network, Options(rounds=1))
    require_valid(network, plan)
    return network, plan


@pytest.mark.parametrize(
    ("name", "nodes"),
    [
        ("meshviewer-leipzig.json", 171),
        ("meshviewer-bremen.json", 827),
        ("meshviewer-cologne-bonn-area.json", 279),
        ("meshviewer-ulm.json", 213),
        ("netjson-ninux-roma.json", 146),
        ("netjson-ninux-gateways.json", 182),
        ("k7-grenoble.k7", 50),
        ("terragraph-san-jose.json", 172),
        ("terragraph-lab-f8-d.json", 14),
        ("guifi-andoain.cnml", 21),
    ],
)
def test_a_real_file_gets_a_plan_that_serves_every_node(name, nodes):
    scenario = import_file(needs.shared(f"data/{name}")).scenario
    assert len(scenario.nodes) == nodes == len(scenario.demands) + len(gateways(scenario))
    network, plan = planned(scenario)
    assert judge(scenario, network, plan)[0] == []
    assert all(route.rate_mbps > 0 for route in plan.routes)


def test_the_frame_grows_until_everyone_has_room(tmp_path):
    star = "source,target\n" + "".join(f"leaf{leaf},hub\n" for leaf in range(130))
    scenario = imported(tmp_path, star, "star.csv", upload=1.0).scenario
    assert gateways(scenario) == ["hub"]
    assert scenario.frame.slots == 800
    assert all(route.rate_mbps > 0 for route in planned(scenario)[1].routes)


def test_every_flag_reaches_the_scenario(tmp_path):
    flags = {
        "gateway": "aa02", "islands": "drop", "download": 3, "upload": 2, "objective": "throughput",
        "capacity": 10, "wired-capacity": 20, "min-quality": 0.3, "radios": 4, "max-cells": 9,
        "channels": "36,40", "slots": 17, "slot-microseconds": 500, "reserved-slots": 2,
        "interference": "primary", "beamwidth": 90,
    }  # fmt: skip
    arguments = [f"--{flag}={value}" for flag, value in flags.items()]
    done = jrcasd(
        "import", MAP, "-o", tmp_path / "out", *arguments, "--keep-offline", "--keep-unlinked"
    )
    scenario = read_scenario(tmp_path / "out")
    assert [node.id for node in scenario.nodes] == [f"aa0{number}" for number in range(1, 7)]
    assert {(node.radios, node.max_cells) for node in scenario.nodes} == {(4, 9)}
    assert gateways(scenario) == ["aa02"]
    assert set(capacities(scenario).values()) == {0, 5, 10, 20}
    assert {link.beamwidth_degrees for link in scenario.links if not link.wired} == {90}
    assert {(each.source == "@gateway", each.rate_mbps) for each in scenario.demands} == {
        (True, 3),
        (False, 2),
    }
    network = network_of(scenario)
    assert (network.channel_ids, network.policy.objective) == ((36, 40), "throughput")
    assert tuple(vars(network.frame).values()) == (17, 500, 2, 0)
    assert scenario.interference.HasField("primary")
    assert "nodes that reach no gateway (--islands): 2 ('aa07', 'aa08')" in done.stdout
    assert "6 nodes, 1 gateway," in done.stdout


def test_every_assumption_has_a_flag():
    words = jrcasd("import", "--help", env={"COLUMNS": "200"}).stdout.split()
    names = {field.name for field in fields(Assumptions)} - {"hopping", "centres_mhz"}
    assert {f"--{name.replace('_', '-')}" for name in names} <= set(words)


def test_flags_for_sinr():
    flags = {"tx_power": 5, "noise": -99, "min_sinr": 2, "reference_loss": 41, "sidelobe_loss": 0}
    sinr = import_file(
        SAMPLES / "trace.k7", path_loss_exponent=2, **flags
    ).scenario.interference.sinr
    assert (sinr.tx_power_dbm, sinr.noise_dbm, sinr.min_sinr_db) == (5, -99, 2)
    assert (sinr.reference_loss_db, sinr.sidelobe_loss_db, sinr.path_loss_exponent) == (41, 0, 2)
    assert sinr.path_losses[0].loss_db == 70


def test_named_gateways_are_the_only_ones_unless_asked():
    result = import_file(MAP, gateway=("aa02",))
    assert gateways(result.scenario) == ["aa02"]
    assert any("no path from or to a gateway" in line and ": 2 " in line for line in result.mended)
    both = import_file(MAP, gateway=("aa02",), islands=Islands.GATEWAY)
    assert gateways(both.scenario) == ["aa02", "aa07"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"gateway": ("aa1",)}, "--gateway: unknown node 'aa1'; did you mean 'aa01'"),
        ({"gateway": ("aa05",)}, "'aa05' is offline"),
        ({"noise": -90}, "--noise: would be ignored without --interference sinr"),
        ({"interference": Model.PROTOCOL}, "node 'aa03' has no position or location"),
        ({"slots": 4, "reserved_slots": 4}, "leaves none of the 4 slots"),
        ({"channels": (1, 1)}, "duplicate"),
        ({"encoding": "klingon"}, "encoding 'klingon'"),
    ],
)
def test_flags_that_cannot_be_honoured(flags, message):
    with pytest.raises(InputError, match=message):
        import_file(MAP, **flags)


@pytest.mark.parametrize(
    "arguments", [[MAP, "--capacity", "nan"], [MAP, "--channels", "a"], ["absent"]]
)
def test_a_refusal_leaves_the_output_as_it_was(tmp_path, arguments):
    output = tmp_path / "scenario.json"
    output.write_text("precious")
    assert str(arguments[-1]) in jrcasd("import", *arguments, "-o", output, expect=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
