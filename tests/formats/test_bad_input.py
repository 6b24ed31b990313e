"""Each fault in a scenario or a plan is named by its field, its value and its id or line."""

import json
import math
import os
import re
import stat

import pytest

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats.codec.plan import plan_of, read_plan
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.formats.text.files import write_atomically
from jrcasd.formats.validation.settings import check_known_fields
from jrcasd.model.errors import InputError
from tests.support.cli import jrcasd
from tests.support.imports import SAMPLES, STORED, saved
from tests.support.scenarios import chain, link


def changed(document, path, value):
    *way, last = (int(step) if step.isdigit() else step for step in re.findall(r"\w+", path))
    inner = document
    for step in way:
        inner = inner[step] if isinstance(step, int) else inner.setdefault(step, {})
    inner[last] = value
    return document


def refusal_of(read, *arguments):
    with pytest.raises(InputError) as caught:
        read(*arguments)
    return caught.value


def load(path):
    return network_of(read_scenario(path))


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("links[1].target", "n9", ["unknown node 'n9'", "'n1'->'n9'"]),
        ("links[1].target", "n1", ["'n1' is also the source"]),
        ("demands[0].source", "nobody", ["unknown node 'nobody'", "demand 'n0-n2'"]),
        (
            "links[0].capacity",
            5,
            ["unknown field", "5", "did you mean 'capacityMbps'", "'n0'->'n1'"],
        ),
        ("nodes[2].position.z", 1, ["unknown field", "node 'n2'"]),
        ("nodes[2].id", "n0", ["duplicate of nodes[0]", "'n0'"]),
        ("nodes[2].id", "", ["missing or empty"]),
        ("nodes[2].id", "@gateway", ["reserved"]),
        ("nodes[2].id", "\ud800", ["half of a Unicode character"]),
        ("nodes[2].id", 1.5, ["expected text, found 1.5"]),
        ("links[1]", link("n1", "n0"), ["duplicate of links[0]", "'n1'->'n0'"]),
        ("links[0].capacityMbps", -1, ["-1 is negative", "'n0'->'n1'"]),
        ("links[0].capacityMbps", math.nan, ["NaN", "'n0'->'n1'"]),
        ("links[0].capacityMbps", "NaN", ["NaN"]),
        ("links[0].capacityMbps", 10**400, ["expected a number"]),
        ("links[0].capacityMbps", "5,5", ["expected a number, found '5,5'"]),
        ("links[0].capacityMbps", True, ["expected a number, found true"]),
        ("links[0].beamwidthDegrees", 361, ["361", "360"]),
        ("links[0].twoWay", "perhaps", ["true or false", "'perhaps'"]),
        ("demands[0].rateMbps", math.inf, ["Infinity", "demand 'n0-n2'"]),
        ("demands[0].weight", 2, ["OBJECTIVE_WEIGHTED"]),
        ("nodes[1].radios", -2, ["-2 is negative", "node 'n1'"]),
        ("nodes[1].radios", 1.5, ["whole number, found 1.5"]),
        ("nodes[1].radios", math.nan, ["NaN"]),
        ("nodes[1].position.x", math.nan, ["NaN", "node 'n1'"]),
        ("nodes[1].location", {"latitude": 1}, ["exclude each other", "node 'n1'"]),
        ("nodes[1]", "n1", ["expected a Node object, found 'n1'"]),
        ("nodes", {"id": "n1"}, ["expected a list"]),
        ("frame.reservedSlots", 12, ["12 leaves none"]),
        ("frame.slots", 4_000_000_000, ["4,000,000,000", "limit of 100,000"]),
        ("frame.slots", 10**12, ["1000000000000"]),
        ("frame.slotMicroseconds", 4_000_000_000, ["frame length limit"]),
        ("policy.objective", "FASTEST", ["'FASTEST'", "OBJECTIVE_FAIR"]),
        ("policy.fairnessRatio", 1.5, ["1.5"]),
        ("interference.protocol.guard", -0.5, ["-0.5 is negative"]),
        ("interference.sinr.noiseDbm", math.nan, ["NaN"]),
    ],
)
def test_a_bad_field(tmp_path, field, value, words):
    (violation,) = refusal_of(load, saved(tmp_path, changed(chain(), field, value))).violations[:1]
    assert violation.field == field
    assert all(word in violation.description for word in words), violation


@pytest.mark.parametrize(
    "model", [{"protocol": {}}, {"transmitter": {}}, {"sinr": {}}, {"secondary": {"rangeM": 5}}]
)
def test_a_model_that_needs_places(tmp_path, model):
    document = changed(chain(interference=model), "nodes[1].position", None)
    assert "nodes[1].position: node 'n1' has no position" in str(
        refusal_of(load, saved(tmp_path, document))
    )


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (
            '{\n"nodes": [\n{"id": "a"}\n{"id": "b"}]}',
            "s.json",
            "s.json: line 4, column 1: broken JSON",
        ),
        ('{"nodes": [', "s.json", "at the end of the file"),
        ('"nodes": []}', "s.json", "broken JSON"),
        ('{"nodes": [], "nodes": []}', "s.json", "'nodes' is given twice"),
        ('{"frame": {"reservedSlots": 1, "reserved_slots": 2}}', "s.json", "exclude each other"),
        ('{"frame": {"slots": 1%s}}' % ("0" * 5000), "s.json", "thousands of digits"),
        ("[]", "s.json", "expected a Scenario object, found a list"),
        ("", "s.json", "is empty"),
        ("nodes:\n- id: a\n radios: 2\n", "s.yaml", "line 3: broken YAML"),
        ("name: a\nname: b\n", "s.yaml", "line 2: the field 'name' is given twice"),
        ("name: a\n---\nname: b\n", "s.yaml", "a second document"),
        ("name: *gone\n", "s.yaml", "unknown alias 'gone'"),
        ("demands:\n- source: @gateway\n", "s.yaml", 'write "@gateway" in quotes'),
        ("name: !!python/name:os.getcwd [x]\n", "s.yaml", "name: expected text, found a list"),
        ((SAMPLES / "netjson.json").read_text(), "s.json", "`jrcasd import` converts it"),
        ((STORED / "plan-v1.json").read_text(), "s.json", "this is a plan"),
    ],
    ids=range(16),
)
def test_a_broken_file(tmp_path, text, name, message):
    assert message in str(refusal_of(load, saved(tmp_path, text, name)))


def test_several_faults_come_at_once_but_not_all(tmp_path):
    document = chain(50)
    for each in document["links"]:
        each["capacityMbps"] = -1
    violations = refusal_of(load, saved(tmp_path, document)).violations
    assert [violation.field for violation in violations[:2]] == [
        "links[0].capacityMbps",
        "links[1].capacityMbps",
    ]
    assert len(violations) == 21


def test_a_message_shows_no_control_characters_and_no_flood(tmp_path):
    message = str(refusal_of(load, saved(tmp_path, {"\x1b[2J" * 999: "\x07" * 999})))
    assert message.isprintable() and len(message) < 500


def test_an_empty_mesh_and_one_without_demands_are_valid(tmp_path):
    assert len(load(saved(tmp_path, {})).nodes) == 0
    assert len(load(saved(tmp_path, chain(demands=[]))).demands) == 0


def test_unknown_fields_on_the_wire():
    scenario = pb.Scenario(nodes=[pb.Node.FromString(b"\x0a\x01a\xf8\x01\x01")])
    assert str(refusal_of(check_known_fields, scenario)) == "nodes[0]: Node has no field number 31"


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("grants[1].slots[2]", -4, ["-4 is negative", "'café'->'007'"]),
        ("grants[1].slot", 4, ["did you mean 'slots'"]),
        ("grants[1].channel", 44, ["unknown channel 44"]),
        ("grants[1]", {"source": "hall", "target": "shed", "channel": 36}, ["no such link"]),
        ("routes[0].rateMbps", "NaN", ["NaN", "demand 'web'"]),
        ("routes[0].paths[0].nodes", ["hall", "moon"], ["unknown node 'moon'"]),
        ("routes[0].paths[0].rateMbps", -8, ["-8 is negative"]),
        ("routes[1].demand", "web", ["duplicate of routes[0]"]),
        ("routes", [], ["no route for demand 'web'"]),
        ("summary.minShare", -1, ["-1 is negative"]),
    ],
)
def test_a_bad_plan(tmp_path, field, value, words):
    network = load(STORED / "scenario-v1.json")
    path = saved(tmp_path, changed(json.loads((STORED / "plan-v1.json").read_text()), field, value))
    violation = refusal_of(lambda: plan_of(network, read_plan(path))).violations[0]
    assert violation.field == field
    assert all(word in violation.description for word in words), violation


def test_the_command_exits_2_and_keeps_the_old_plan(tmp_path):
    scenario = saved(tmp_path, changed(chain(), "links[0].capacityMbps", -3))
    output = saved(tmp_path, "precious", "plan.json")
    done = jrcasd("plan", scenario, "-o", output, expect=2)
    assert "links[0].capacityMbps: -3 is negative (link 'n0'->'n1')" in done.stderr
    assert output.read_text() == "precious"


def test_a_write_keeps_links_and_modes_and_a_failed_one_keeps_all(tmp_path, monkeypatch):
    target, alias = saved(tmp_path, "old"), tmp_path / "alias"
    target.chmod(0o600)
    alias.symlink_to(target)
    write_atomically(alias, "new")
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", 0o600)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in str(refusal_of(write_atomically, alias, "newer"))
    assert (target.read_text(), sorted(tmp_path.iterdir())) == ("new", [alias, target])
