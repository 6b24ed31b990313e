"""The operator's commands where they need no controller."""

import json

import pytest

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.cli.support.assignments import assign
from jrcasd.cli.support.render import ranges
from jrcasd.model.errors import InputError
from tests.support.cli import jrcasd
from tests.support.scenarios import chain


def plan_file(path, slots, rate_mbps):
    hops = [("n0", "n1", slots), ("n1", "n2", [7, 8, 9])]
    paths = [{"nodes": ["n0", "n1", "n2"], "rateMbps": rate_mbps}]
    plan = {
        "frame": {"slots": 12, "slotMicroseconds": 1000},
        "summary": {"throughputMbps": rate_mbps},
        "grants": [{"source": u, "target": v, "channel": 1, "slots": at} for u, v, at in hops],
        "routes": [{"demand": "n0-n2", "rateMbps": rate_mbps, "paths": paths}],
    }
    path.write_text(json.dumps(plan))
    return path


def test_table_and_routes_from_files(tmp_path):
    mesh = tmp_path / "mesh.json"
    mesh.write_text(json.dumps(chain(3)))
    files = "--scenario", mesh, "--plan", plan_file(tmp_path / "plan.json", [0, 1, 4], 2.5)
    rows = [line.split() for line in jrcasd("table", "n1", *files).stdout.splitlines()]
    assert ["0", "1", "receive", "n0", "0", "0-1,4"] in rows
    assert ["n0-n2", "n0", "n2", "n2", "2.5"] in rows
    assert "n0 > n1 > n2" in jrcasd("routes", *files).stdout
    assert "did you mean" in jrcasd("table", "n11", *files, expect=2).stderr
    assert "go together" in jrcasd("routes", *files[:2], expect=2).stderr


def test_diff_of_two_files(tmp_path):
    old, new = plan_file(tmp_path / "a", [0, 1, 4], 2.5), plan_file(tmp_path / "b", [0, 2], 1.5)
    changes = json.loads(jrcasd("diff", old, new, "--json").stdout)
    assert changes["links"] == [
        {"source": "n0", "target": "n1", "flavor": "", "cellsAdded": 1, "cellsRemoved": 2}
    ]
    assert changes["demands"] == [
        {"demand": "n0-n2", "change": "rate", "oldMbps": 2.5, "newMbps": 1.5}
    ]
    assert "4 cells kept, 1 added, 2 removed" in jrcasd("diff", old, new).stdout


def test_ranges():
    assert (ranges([]), ranges([9, 3, 4, 5, 0])) == ("", "0,3-5,9")


def test_words_become_fields_and_defaults_become_resets():
    node = pb.Node(id="a")
    words = ["Allowed_Channels=36, 40", "position=0,-2.5", "gateway=no", "max-cells=", "radios=2"]
    assert assign(node, words) == ["gateway", "max_cells"]
    assert node == pb.Node(id="a", radios=2, allowed_channels=[36, 40], position={"y": -2.5})
    assign(
        node, ['radioSpecs=[{"name": "mesh0", "allowedChannels": [1]}, {"staticChannel": true}]']
    )
    assert [(x.name, x.static_channel) for x in node.radio_specs] == [("mesh0", False), ("", True)]
    policy = pb.Policy()
    assign(policy, ["algorithm=pairwise-lp", "objective=OBJECTIVE_FAIR"])
    assert policy == pb.Policy(algorithm=pb.ALGORITHM_PAIRWISE_LP, objective=pb.OBJECTIVE_FAIR)


@pytest.mark.parametrize(
    ("kind", "words", "complaint"),
    [
        (pb.Node, "radios", "not FIELD=VALUE"),
        (pb.Node, "radio=2", "did you mean .radios"),
        (pb.Node, "id=b", "no field"),
        (pb.Node, "radios=1.5", "whole number"),
        (pb.Node, "radios=-1", "out of range"),
        (pb.Node, "radios=1 radios=2", "twice"),
        (pb.Node, "location=51", "LATITUDE,LONGITUDE"),
        (pb.Node, "position=1,2 location=3,4", "not both"),
        (pb.Node, "gateway=maybe", "neither true nor false"),
        (pb.Node, "radioSpecs=1,2", "JSON list"),
        (pb.Node, 'radioSpecs=[{"band":1}]', "no field named .band"),
        (pb.Node, 'radioSpecs=[{"allowedChannels":[-1]}]', "allowedChannels"),
        (pb.Demand, "rateMbps=nan", "finite"),
        (pb.Demand, "rateMbps=2,5", "such as 2.5"),
        (pb.Policy, "objective=speed", "fair, throughput, weighted"),
    ],
)
def test_bad_words_are_named(kind, words, complaint):
    with pytest.raises(InputError, match=complaint):
        assign(kind(), words.split())
