"""Input past a limit is refused by name, within a cap on memory and on processor time."""

import gzip
import itertools
import os
import re
import resource

import pytest

from benchmarks.synthetic import random_scenario
from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.codec.scenario import network_of, read_scenario, write_scenario
from jrcasd.model.errors import InputError
from tests.support.cli import jrcasd
from tests.support.imports import saved
from tests.support.needs import ROOT
from tests.support.scenarios import chain, channels, link, network, node

MEMORY_BYTES, PROCESSOR_SECONDS = 1 << 30, 30


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (PROCESSOR_SECONDS, PROCESSOR_SECONDS))


def many(field, item, count):
    return f'{{"{field}": [{(item + ",") * (count - 1)}{item}]}}'


def laughs():
    levels = (f"l{at + 1}: &l{at + 1} [{', '.join([f'*l{at}'] * 9)}]" for at in range(12))
    return "l0: &l0 [a]\n" + "\n".join(levels)


HUGE = {
    "endless file": ("plan", "/dev/zero", None, "file size limit of 64 MiB"),
    "gzip bomb": (
        "import",
        "a.gz",
        lambda: gzip.compress(b" " * limits.MIB) * 2000,
        "file size limit",
    ),
    "nested JSON": ("plan", "a.json", lambda: "[" * 5_000_000, "nesting limit of 32"),
    "nested YAML": ("plan", "a.yaml", lambda: "a: " + "[" * 100_000, "nesting limit of 32"),
    "nested XML": ("import", "a.xml", lambda: "<cnml>" * 1_000_000, "nesting limit of 32"),
    "YAML aliases": ("plan", "a.yaml", laughs, "limit of .* in a file"),
    "tiny records": (
        "import",
        "a.json",
        lambda: many("nodes", "{}", 20_000_000),
        "1,500,000 records",
    ),
    "tiny values": (
        "plan",
        "a.json",
        lambda: many("nodes", '"ab"', 12_000_000),
        "8,000,000 values",
    ),
    "nodes": (
        "plan",
        "a.json",
        lambda: many("nodes", '{"id":"a"}', 1_000_000),
        "1,000,000 nodes .* 25,000",
    ),
    "rows": ("import", "a.csv", lambda: "from,to\n" + "a,b\n" * 10_000_000, "1,500,000 records"),
    "one long row": (
        "import",
        "a.csv",
        lambda: "from,to\n" + "," * 60_000_000,
        "line length limit",
    ),
    "one long line of OLSR": (
        "import",
        "a.txt",
        lambda: "Table: Topology\n.\n" + "a " * 30_000_000,
        "line 3",
    ),
    "frame": ("plan", "a.json", lambda: chain(3000, frame={"slots": 100_000}), "300,000,000 cells"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", HUGE)
def test_huge_input_is_refused_within_the_caps(tmp_path, case):
    command, name, make, message = HUGE[case]
    path = saved(tmp_path, make(), name) if make else name
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread reserves memory
    done = jrcasd(
        command, path, "-o", tmp_path / "out", expect=2, preexec_fn=capped, env=environment
    )
    if make:
        path.unlink()
    assert re.search(message, done.stderr), done.stderr


def with_many(**fields):
    return pb.Scenario(**{name: [item] * count for name, (item, count) in fields.items()})


def star(leaves):
    nodes = [node(f"n{at}") for at in range(leaves + 1)]
    return {"nodes": nodes, "links": [link("n0", each["id"]) for each in nodes[1:]]}


def complete(count):
    pairs = itertools.combinations(map(str, range(count)), 2)
    return {
        "nodes": [node(str(at)) for at in range(count)],
        "links": [link(*pair) for pair in pairs],
    }


def sectors(count, **fields):
    mesh = chain(count, interference={"sinr": {}})
    return mesh | {"links": [each | fields for each in mesh["links"]]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: with_many(nodes=(pb.Node(), limits.MAX_NODES + 1)), "nodes: 25,001 nodes"),
        (lambda: with_many(links=(pb.Link(), limits.MAX_LINKS + 1)), "links: 400,001 links"),
        (lambda: with_many(links=(pb.Link(two_way=True), 200_001)), "400,002 directed links"),
        (lambda: with_many(demands=(pb.Demand(), limits.MAX_DEMANDS + 1)), "50,001 demands"),
        (lambda: chain(channels=channels(257)), "channels: 257 channels"),
        (lambda: chain(radios=65), r"nodes\[0\].radios: 65 is over the limit of 64"),
        (lambda: {"frame": {"slots": 100_001}}, "frame.slots: 100,001 slots"),
        (lambda: {"nodes": [node("n" * 257)]}, "id length limit of 256"),
        (lambda: star(5001), "pairs of radio links that share a node"),
        (lambda: chain(5000, interference={"secondary": {"rangeM": 1e6}}), "nodes in range"),
        (lambda: complete(160), "or so pairs of conflicting links"),
        (lambda: sectors(10_002, beamwidthDegrees=10), r"antennas \(20,002 sending x 20,002"),
        (lambda: sectors(20_001), r"antennas \(20,001 sending"),
    ],
)
def test_one_past_each_limit(make, message):
    with pytest.raises(InputError, match=message):
        network(make())


def test_at_the_limits():
    widest = chain(radios=64, channels=channels(256), frame={"slots": 100_000})
    widest["nodes"].append(node("n" * 256))
    assert len(network(widest).nodes) == 4
    assert len(network(sectors(10_001, beamwidthDegrees=10)).links) == 20_000


def test_the_largest_benchmark_passes_under_sinr(tmp_path):
    options = {"layout": "access", "model": "sinr", "channels": 3, "radios": 2, "slots": 200}
    write_scenario(tmp_path / "large.json", random_scenario(10_000, **options))
    assert len(network_of(read_scenario(tmp_path / "large.json")).nodes) == 10_000


def test_brackets_within_text_are_not_nesting(tmp_path):
    ids = ["[" * 100, '\\"' + "{" * 100, "\\", "[" * 99 + '"']
    read = read_scenario(saved(tmp_path, {"nodes": list(map(node, ids))}))
    assert [each.id for each in read.nodes] == ids


def test_the_manual_states_each_limit():
    section = (ROOT / "docs/scenario.md").read_text().partition("## Limits")[2]
    maxima = {name: value for name, value in vars(limits).items() if name.startswith("MAX_")}
    assert "MAX_NODES" in maxima
    for name, value in maxima.items():
        stated = f"{value // limits.MIB} MiB" if name.endswith("BYTES") else f"{value:,.0f}"
        assert re.search(rf"(?<![\d,]){stated}(?!,?\d)", section), name
