"""Damaged files end in a result or an InputError, never in anything else.

FUZZ_ROUNDS=5000 runs it for longer.
"""

import json
import math
import os
import random
from contextlib import suppress

import pytest

from jrcasd.formats.codec.messages import message_text
from jrcasd.formats.codec.plan import plan_of, read_plan
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.formats.importers.importing import import_file
from jrcasd.model.errors import InputError
from jrcasd.verify import find_faults
from tests.support.imports import SAMPLES, STORED, saved

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "120"))
VALUES = [
    *(
        None,
        True,
        "",
        " ",
        "x",
        "@gateway",
        "\ud800",
        "\x00",
        "²",
        "9" * 400,
        "NaN",
        [],
        {},
        [[]],
        [None],
    ),
    *({"id": {}}, 0, -1, 2, 0.5, 1e-320, 1e308, 2**32 - 1, 10**30, math.nan, math.inf, -math.inf),
]
PIECES = [
    *(bytes([byte]) for byte in b"\"',;:\t\n\r {}[]<>&*!#%-.0\\\x00\xff\xc3"),
    *(b"1e999", b"-1", b"nan", b"inf", b"null", b"\\ud800", b"<<: ", b"\xff\xfe", b"9" * 30),
]


def with_other_bytes(rng, data):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), data[other : other + 40]])
        data = data[:start] + piece + data[start + rng.choice([0, 1, 1, 3, 30]) :]
    return data


def places(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def with_other_values(rng, data):
    document = json.loads(data)
    for _ in range(rng.choice([1, 1, 3])):
        found = list(places(document))
        (holder, key), (donor, donor_key) = rng.choice(found), rng.choice(found)
        value = rng.choice([*VALUES, *[donor[donor_key]] * 8])
        holder[key] = json.loads(json.dumps(value))
    return json.dumps(document)


def read(path):
    if path.name.startswith("scenario"):
        network_of(read_scenario(path))
    elif path.name.startswith("plan"):
        network = network_of(read_scenario(STORED / "scenario-v1.json"))
        find_faults(network, plan_of(network, read_plan(path)))
    elif path.stem in ("nodes", "demands"):
        import_file(SAMPLES / "links.csv", **{path.stem: path})
    else:
        message_text(import_file(path).scenario).encode()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "sample", sorted([*SAMPLES.iterdir(), *STORED.iterdir()]), ids=lambda path: path.name
)
def test_a_damaged_file_never_crashes_its_reader(tmp_path, sample):
    rng, data, accepted = random.Random(sample.name), sample.read_bytes(), 0
    damages = [with_other_bytes, *[with_other_values] * 2 * (sample.suffix == ".json")]
    for _ in range(ROUNDS):
        with suppress(InputError):
            read(saved(tmp_path, rng.choice(damages)(rng, data), sample.name))
            accepted += 1
    assert 0 < accepted < ROUNDS  # the damage reaches both the parser and what follows it
