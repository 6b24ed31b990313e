"""Imports of the sample files and of text written on the spot."""

import json

from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.importers.importing import import_file
from tests.support.needs import ROOT

SAMPLES = ROOT / "tests/formats/samples"
STORED = ROOT / "tests/formats/stored"


def saved(folder, content, name="mesh.json"):
    """`content` is bytes, text, or what becomes JSON."""
    text = content if isinstance(content, str | bytes) else json.dumps(content)
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / name


def imported(folder, content, name="mesh.json", **options):
    return import_file(saved(folder, content, name), **options)


def capacities(scenario):
    """Of each directed link, by (source, target) and flavor if it has one."""
    network = network_of(scenario)
    keys = (key if key[2] else key[:2] for key in network.link_keys)
    return dict(zip(keys, network.links.capacity_mbps.tolist(), strict=True))


def both_ways(links):
    return links | {(v, u, *flavor): rate for (u, v, *flavor), rate in links.items()}


def gateways(scenario):
    return [node.id for node in scenario.nodes if node.gateway]


def counts(lines):
    """A summary's lines as {what: how many}, without the flags."""
    parts = (line.partition(": ") for line in lines)
    return {what.partition(" (--")[0]: int(rest.split()[0]) for what, _, rest in parts}
