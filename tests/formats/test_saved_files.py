"""The stored formats stay readable, and a file as people save it reads like a clean one."""

import gzip
import json
import re

import pytest
import yaml
from google.protobuf import json_format
from hypothesis import given

from jrcas.v1 import plan_pb2, scenario_pb2, tdma_service_pb2
from jrcasd.formats.codec.fields import message_of
from jrcasd.formats.codec.messages import message_text
from jrcasd.formats.codec.plan import plan_message, plan_of, read_plan
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.formats.importers.importing import import_file
from jrcasd.formats.text.decoding import read_text
from jrcasd.model.errors import InputError
from jrcasd.verify import find_faults
from tests.support.imports import SAMPLES, STORED, imported, saved
from tests.support.needs import ROOT
from tests.support.scenarios import scenario, small_scenarios

SCENARIO, PLAN = STORED / "scenario-v1.json", STORED / "plan-v1.json"
TOPOLOGIES = sorted({path.name for path in SAMPLES.iterdir()} - {"nodes.csv", "demands.csv"})
HABITS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: f"\n\n{text}\n\n\x1a",
    "gzip": lambda text: gzip.compress(text.encode()),
}


# The files in stored/ are as released. Never edit them: a new version adds new ones.
@pytest.mark.parametrize(("path", "read"), [(SCENARIO, read_scenario), (PLAN, read_plan)])
def test_version_1_keeps_every_field(path, read):
    message = read(path)
    assert json.loads(message_text(message)) == json.loads(path.read_text())
    assert message == json_format.Parse(path.read_text(), type(message)())


def test_version_1_keeps_its_meaning():
    network = network_of(read_scenario(SCENARIO))
    assert network.link_keys == [
        ("hall", "café", "dish"),
        ("café", "007", ""),
        ("007", "café", ""),
        ("007", "shed", ""),
    ]
    assert network.links.tx_power_dbm.tolist() == [10, 17, 17, 17]
    assert network.nodes.radios.tolist() == [2, 2, 1, 1]
    assert network.demands.weight.tolist() == [2, 1]
    plan = plan_of(network, read_plan(PLAN))
    assert find_faults(network, plan) == []
    again = plan_message(network, plan)
    again.version, again.revision = 3, 7
    again.ClearField("tunings")  # they follow from the grants, and came later
    assert again == read_plan(PLAN)


def test_the_example_in_the_manual_is_valid(tmp_path):
    example = re.search("```json(.*?)```", (ROOT / "docs/scenario.md").read_text(), re.DOTALL)[1]
    assert len(network_of(read_scenario(saved(tmp_path, example))).links) == 4


def test_yaml_as_typed():
    assert read_scenario(STORED / "scenario-v1.yaml") == read_scenario(SCENARIO)


def test_yaml_keeps_ids_as_text(tmp_path):
    ids = ["no", "010", "12:34:56", "1e3", "1.10", "2024-05-01"]
    text = "interference:\n  primary:\nnodes:\n" + "".join(f"- id: {name}\n" for name in ids)
    read = read_scenario(saved(tmp_path, text, "no-suffix"))
    assert [node.id for node in read.nodes] == ids
    assert read.interference.HasField("primary")


@pytest.mark.parametrize("habit", HABITS)
def test_scenarios_and_plans_as_saved(tmp_path, habit):
    for path in STORED.iterdir():
        read = read_plan if path == PLAN else read_scenario
        assert read(saved(tmp_path, HABITS[habit](path.read_text()), path.name)) == read(path)


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_topologies_as_saved(tmp_path, name):
    clean = import_file(SAMPLES / name).scenario
    for habit in HABITS.values():
        assert imported(tmp_path, habit((SAMPLES / name).read_text()), name).scenario == clean


@pytest.mark.parametrize("name", ["meshviewer.json", "terragraph.json"])
def test_topologies_with_fields_in_camel_case(tmp_path, name):
    text = re.sub(r'_(\w)(?=\w*":)', lambda found: found[1].upper(), (SAMPLES / name).read_text())
    assert imported(tmp_path, text, name) == import_file(SAMPLES / name)


@given(small_scenarios())
def test_every_spelling_reads_as_protobuf_does(tmp_path_factory, fields):
    folder, expected = tmp_path_factory.mktemp("spelling"), scenario(fields)
    snake = json_format.MessageToDict(
        expected, preserving_proto_field_name=True, use_integers_for_enums=True
    )
    for text in message_text(expected), json.dumps(snake), yaml.safe_dump(snake):
        assert read_scenario(saved(folder, text, "scenario")) == expected


def test_empty_and_defaulted_fields_read_as_protobuf_does():
    for kind in scenario_pb2.Scenario, plan_pb2.Plan, tdma_service_pb2.Needs:
        document = json_format.MessageToDict(kind(), always_print_fields_with_no_presence=True)
        assert (
            message_of(document | dict.fromkeys(document), kind)
            == message_of(document, kind)
            == kind()
        )


@pytest.mark.parametrize(
    ("text", "code_page"),
    [
        ("Größe, São João, l\u2019Église, 5 µs, 20°", "cp1252"),
        ("Łódź, Gdańsk, Plzeň", "cp1250"),
        ("Москва, Дом 5", "cp1251"),
        ("Mühle, Café, Straße", "cp850"),
        ("東京タワー表", "cp932"),
        ("中心站 学校", "gbk"),
    ],
)
def test_a_code_page_is_recognised_and_named(tmp_path, caplog, text, code_page):
    assert read_text(saved(tmp_path, text.encode(code_page))) == text
    assert f"read as {code_page}" in caplog.text


def test_an_ambiguous_code_page_is_not_guessed(tmp_path):
    path = saved(tmp_path, "id\n서울역\n".encode("cp949"))
    with pytest.raises(InputError, match=r"line 2: .* in gbk or '서울역' in cp949.*--encoding"):
        read_text(path)
    assert read_text(path, "cp949") == "id\n서울역\n"


def test_xml_is_read_in_the_encoding_it_declares(tmp_path):
    text = '<?xml version="1.0" encoding="ISO-8859-7"?><cnml><zone title="Αθήνα"/></cnml>'
    assert imported(tmp_path, text.encode("iso-8859-7"), "zone.xml").scenario.name == "Αθήνα"
