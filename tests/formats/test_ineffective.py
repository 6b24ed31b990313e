"""Legal fields that do not do what they say are named, and no others."""

import pytest

from jrcasd.formats.validation.ineffective import ineffective_fields
from tests.support.scenarios import scenario

DUAL = [{"allowedChannels": [1, 6]}, {"allowedChannels": [36, 149]}]


def warnings(a=None, b=None, link=None, demands=()):
    fields = {
        "channels": [{"id": 1}, {"id": 36}],
        "nodes": [{"id": "a", **(a or {})}, {"id": "b", **(b or {})}],
        "links": [{"source": "a", "target": "b", "capacityMbps": 10, **(link or {})}],
        "demands": [{"source": "a", "target": "b", **each} for each in demands],
    }
    return ineffective_fields(scenario(fields))


@pytest.mark.parametrize(
    "parts",
    [
        {"a": {"radioSpecs": DUAL}, "link": {"channels": [36, 40], "sourceRadio": 1}},
        {"a": {"radios": 2, "radioSpecs": DUAL[:1]}, "link": {"channels": [36]}},
        {"a": {"radios": 2, "radioSpecs": DUAL[:1]}, "link": {"channels": [36], "sourceRadio": 1}},
        {"link": {"channels": [149], "wired": True}},
        {"link": {"channels": [149], "capacityMbps": 0}},
        {"demands": [{"id": "call", "rateMbps": 1, "guaranteedMbps": 1}]},
    ],
)
def test_what_works_gets_no_warning(parts):
    assert warnings(**parts) == []


@pytest.mark.parametrize(
    ("parts", "start"),
    [
        ({"a": {"allowedChannels": [99]}}, "node 'a' may use none of the mesh's channels (1, 36)"),
        ({"b": {"radioSpecs": [{}, {"allowedChannels": [149]}]}}, "radio 1 of node 'b' may use"),
        ({"a": {"allowedChannels": [36], "radioSpecs": DUAL}}, "radio 0 of node 'a' may use"),
        ({"link": {"channels": [149]}}, "link 'a'->'b' carries nothing"),
        ({"a": {"radioSpecs": DUAL}, "link": {"channels": [36], "sourceRadio": 0}}, "link 'a'"),
        (
            {
                "a": {"radioSpecs": DUAL},
                "b": {"radioSpecs": DUAL},
                "link": {"sourceRadio": 1, "targetRadio": 0},
            },
            "link 'a'",
        ),
        (
            {"demands": [{"id": "call", "guaranteedMbps": 0.064}]},
            "demand 'call' is guaranteed only its rateMbps of 0, not its guaranteedMbps of 0.064",
        ),
    ],
)
def test_each_slip_is_named(parts, start):
    (line,) = warnings(**parts)
    assert line.startswith(start)


def test_many_of_a_kind_are_counted():
    lines = warnings(demands=[{"id": f"d{at}", "guaranteedMbps": 1} for at in range(10)])
    assert len(lines) == 3 and lines[-1].endswith("and 7 more like it")
