"""Grants of airtime: what the files, the verifier and the commands make of them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from google.protobuf.json_format import ParseDict

from jrcas.v1 import plan_pb2
from jrcasd.formats.codec.plan import plan_of
from jrcasd.model.delta import NetworkDelta, PlanDelta
from jrcasd.model.errors import InputError
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.verify import FaultKind, InvalidPlanError, Verifier, find_faults
from tests.contention.meshes import contended, mesh
from tests.support import scenarios
from tests.support.cli import jrcasd
from tests.support.scenarios import demand

LINE = mesh("ab bc", [demand("a", "c", 4)], channels=2, frame={"guardMicroseconds": 500})


def written(network, second=(), **fields):
    grants = [{"source": a, "target": b, "channel": 1, "airtime": 0.4} for a, b in ("ab", "bc")]
    grants[1].update(second)
    paths = [{"nodes": list("abc"), "rateMbps": 4}]
    message = {
        "frame": LINE["frame"],
        "grants": grants,
        "routes": [{"demand": "a-c", "rateMbps": 4, "paths": paths}],
        "summary": {"throughputMbps": 4, "minShare": 1},
    }
    return plan_of(network, ParseDict(message | fields, plan_pb2.Plan()))


@pytest.mark.parametrize(
    ("second", "kind", "words"),
    [
        ({"airtime": 0.7}, FaultKind.RADIO_BUSY, "radio 0 of node b is granted 1.1 times"),
        ({"airtime": 0.3}, FaultKind.OVERLOAD, "b->c carries 4 Mb/s, but has room for 3"),
        ({"channel": 2}, FaultKind.RETUNED, "radio 0 of node b uses channels 1 and 2"),
        ({"targetRadio": 1}, FaultKind.RADIO, "b->c needs radio 1 of node c"),
    ],
)
def test_both_verifiers_catch_a_wrong_grant(second, kind, words):
    network = scenarios.network(contended(LINE))
    good, bad = written(network), written(network, second)
    (fault,) = find_faults(network, bad)
    assert fault.kind is kind and fault.message.startswith(words)
    with pytest.raises(InvalidPlanError, match=words):
        change = PlanDelta.between(good, bad, network)
        Verifier(network, good).apply(NetworkDelta.none(network), change)


def test_a_grant_is_of_the_scenarios_kind_of_access():
    network, slotted = scenarios.network(contended(LINE)), scenarios.network(LINE)
    with pytest.raises(InputError, match=r"grants\[1\].slots.*airtime, not slots"):
        written(network, {"slots": [3]})
    with pytest.raises(InputError, match="only ACCESS_CONTENTION grants airtime"):
        written(slotted)
    with pytest.raises(InputError, match=r"tunings\[0\].channel.* on channel 1"):
        written(network, tunings=[{"node": "b", "channel": 2}])
    plan = written(network)
    assert "grants airtime" in find_faults(slotted, plan)[0].message
    for airtime, words in (None, "grants slots"), (np.array([0.4, np.nan]), "airtime of nan"):
        wrong = replace(plan, schedule=replace(plan.schedule, airtime=airtime))
        assert words in find_faults(network, wrong)[0].message


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        (contended(LINE, algorithm="ALGORITHM_NAIVE"), "policy.algorithm"),
        (contended(LINE, protect=True), "policy.protect"),
        (contended(LINE | {"demands": [demand("a", "c", maxDelayMs=5)]}), "demands[0].maxDelayMs"),
    ],
)
def test_what_needs_slots_is_refused_by_name(fields, field):
    with pytest.raises(InputError, match="ACCESS_CONTENTION") as raised:
        planners.plan(scenarios.network(fields), Options(rounds=1))
    assert raised.value.violations[0].field == field


def test_the_commands_plan_a_map_of_links_and_say_what_they_assumed(tmp_path):
    scenario, plan = tmp_path / "mesh.json", tmp_path / "plan.json"
    scenario.write_text(json.dumps(LINE))
    said = jrcasd("plan", scenario, "-o", plan, "--access", "contention", "--rounds", 1).stdout
    assert "Assumed         linked nodes defer" in said
    assert len(json.loads(plan.read_text())["tunings"]) == 3
    scenario.write_text(json.dumps(contended(LINE)))
    refused = jrcasd("export", scenario, plan, "--format", "tsch", "-o", tmp_path, expect=2)
    assert "--format tsch needs slots" in refused.stderr
