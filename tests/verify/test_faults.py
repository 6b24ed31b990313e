"""Each kind of corrupted plan is caught, and the message says where."""

import math
from dataclasses import replace

import pytest

from jrcasd.model.frame import Frame
from jrcasd.model.plan import Path, Route
from jrcasd.verify import FaultKind, InvalidPlanError, find_faults, require_valid
from tests.support import drafts, scenarios
from tests.support.scenarios import demand, link, node

CELLS = [("a>b", 1), ("b>c", 2), ("c>d", 3)]
PATHS = {"a-d": {"a>b>c>d": 1.0}}


def line(a=(), **fields):
    """a - b - c - d, 10 m apart, and a wire from d to e. One cell carries 1 Mb/s."""
    return {
        "frame": {"slots": 10, "reservedSlots": 1},
        "channels": [{"id": 36}, {"id": 40}],
        "nodes": [
            node("a", 0, radios=2, **dict(a)),
            *(node(name, x, radios=2) for name, x in zip("bcde", (10, 20, 30, 40), strict=True)),
        ],
        "links": [link("a", "b"), link("b", "c"), link("c", "d"), link("d", "e", wired=True)],
        "demands": [demand("a", "d", 2)],
        **fields,
    }


def case(kind, words, more=(), paths=PATHS, change=lambda plan: plan, **fields):
    return pytest.param(kind, words, line(**fields), [*CELLS, *more], paths, change, id=words)


def summary(**fields):
    return lambda plan: replace(plan, summary=replace(plan.summary, **fields))


def route(*fields):
    return lambda plan: replace(plan, routes=(Route(*fields),))


def backups(*hops):
    """Nodes by letter."""
    pairs = tuple(tuple("abcdez".index(name) for name in hop.split(">")) for hop in hops)
    return lambda plan: replace(plan, routes=(replace(plan.routes[0], backups=pairs),))


def first_cell(column, value):
    def change(plan):
        rows = drafts.rows_of(plan.schedule)
        rows[0][column] = value
        return replace(plan, schedule=drafts.schedule(rows))

    return change


def key(source, target):
    return {"source": source, "target": target}


K = FaultKind
TOGETHER = [("a>b", 5, 1), ("c>d", 5, 1)]
BOTH_WAYS = [link("a", "b"), link("b", "c"), link("c", "d"), link("a", "c"), link("b", "d")]
CASES = [
    case(
        K.FRAME,
        "11 slots of 1000 us, 1 reserved",
        change=lambda plan: replace(plan, frame=Frame(11, 1000, 1)),
    ),
    case(
        K.OVERLOAD, "a->c is a backup, but has room for 0", change=backups("a>c"), links=BOTH_WAYS
    ),
    case(K.OVERLOAD, "a->d is a backup, but is not a link", change=backups("a>d")),
    case(K.LOOP, "loop through a, b", [("b>a", 5)], change=backups("b>a")),
    case(K.BACKUP, "a->e that ends where", change=backups("a>e")),
    case(K.BACKUP, "d->e that leads away", change=backups("d>e")),
    case(K.BACKUP, "e->e that leads nowhere", change=backups("e>e")),
    case(K.BACKUP, "not that node's only one", change=backups("a>b", "a>c")),
    case(K.PATH, "or unknown ones", change=backups("a>z")),
    case(K.LINK, "link number 99", change=first_cell(0, 99)),
    case(K.LINK, "link number -1", change=first_cell(0, -1)),
    case(K.LINK, "d->e is wired", [("d>e", 5)]),
    case(K.SLOT, "slot 0 of a->b is reserved", [("a>b", 0)]),
    case(K.SLOT, "slot 10 of a->b is outside", [("a>b", 10)]),
    case(K.SLOT, "slot -1 of a->b is outside", [("a>b", -1)]),
    case(K.CHANNEL, "a->b is on no known channel", [("a>b", 5, 2)]),
    case(K.CHANNEL, "channel 40: a->b", [("a>b", 5, 1)], a={"allowedChannels": [36]}),
    case(K.CHANNEL, "node a may not use", [("b>a", 5, 1)], a={"allowedChannels": [36]}),
    case(K.RADIO, "radio 2 of node a", [("a>b", 5, 0, 2, 0)]),
    case(K.RADIO, "radio -1 of node b", [("a>b", 5, 0, 0, -1)]),
    case(K.RADIO_BUSY, "slot 1: radio 0 of node b", [("b>c", 1, 1)]),
    case(
        K.RETUNED,
        "radio 0 of node a uses channels 36 and 40",
        [("a>b", 5, 1, 0, 1)],
        policy={"staticChannels": True},
    ),
    case(K.TABLE_FULL, "node a has 2 cells", [("b>a", 5)], a={"maxCells": 1}),
    case(K.SHARED_NODE, "slot 1, channel 36: node b", [("b>c", 1, 0, 1, 1)]),
    case(K.SHARED_NODE, "a->b and a->b", [("a>b", 1, 0, 1, 1)], interference={"primary": {}}),
    case(K.INTERFERENCE, "slot 5, channel 40: a->b and c->d conflict: nodes b and c", TOGETHER),
    case(
        K.INTERFERENCE,
        "nodes b and c hear",
        TOGETHER,
        paths={},
        links=[link("a", "b"), link("b", "c"), link("c", "d")],
        interference={"secondary": {"rangeM": 10}},
    ),
    case(
        K.INTERFERENCE,
        "sender c is too near receiver b",
        TOGETHER,
        interference={"protocol": {"guard": 0.01}},
    ),
    case(
        K.INTERFERENCE, "senders a and c", TOGETHER, interference={"transmitter": {"guard": 0.01}}
    ),
    case(
        K.INTERFERENCE,
        "lists them",
        TOGETHER,
        interference={
            "conflictGraph": {"conflicts": [{"first": key("c", "d"), "second": key("a", "b")}]}
        },
    ),
    case(
        K.INTERFERENCE,
        "a->b has an SINR of -0.00 dB at node b",
        TOGETHER,
        interference={"sinr": {}},
    ),
    case(K.INTERFERENCE, "noise alone", interference={"sinr": {"txPowerDbm": -20}}),
    case(K.RATE, "asks for 0.5", demands=[demand("a", "d", 0.5)]),
    case(K.RATE, "its paths carry 1", change=route(1.5, (Path((0, 1, 2, 3), 1.0),))),
    case(K.RATE, "no reason given", change=route(0.0, ())),
    case(K.RATE, "a rate of 0 Mb/s", paths={"a-d": {"a>b>c>d": 0.0}}),
    case(K.RATE, "a rate of -1 Mb/s", paths={"a-d": {"a>b>c>d": -1.0}}),
    case(K.RATE, "a rate of nan Mb/s", paths={"a-d": {"a>b>c>d": math.nan}}),
    case(K.PATH, "0 routes for 1 demands", change=lambda plan: replace(plan, routes=())),
    case(K.PATH, "no nodes", change=route(1.0, (Path((), 1.0),))),
    case(K.PATH, "unknown ones", change=route(1.0, (Path((0, 77, 3), 1.0),))),
    case(K.PATH, "starts at b instead of a", paths={"a-d": {"b>c>d": 1.0}}),
    case(K.PATH, "ends at c instead of d", paths={"a-d": {"a>b>c": 1.0}}),
    case(
        K.PATH,
        "ends at d instead of @gateway",
        demands=[demand("b", "@gateway", id="a-d")],
        paths={"a-d": {"b>c>d": 1.0}},
        a={"gateway": True},
    ),
    case(
        K.PATH,
        "has 2 paths",
        [("b>d", 5)],
        {"a-d": {"a>b>c>d": 0.5, "a>b>d": 0.5}},
        links=BOTH_WAYS,
        policy={"singlePath": True},
    ),
    case(K.LOOP, "through b, c", [("c>b", 5)], {"a-d": {"a>b>c>b>c>d": 0.5}}),
    case(
        K.LOOP,
        "a-d can go round",
        [("a>c", 5), ("c>b", 6), ("b>d", 7)],
        {"a-d": {"a>b>c>d": 1.0, "a>c>b>d": 1.0}},
        links=BOTH_WAYS,
    ),
    case(K.OVERLOAD, "a->b carries 1.001 Mb/s", paths={"a-d": {"a>b>c>d": 1.001}}),
    case(K.OVERLOAD, "a->d carries 1 Mb/s, but is not a link", paths={"a-d": {"a>d": 1.0}}),
    case(
        K.OVERLOAD,
        "d->e carries 11 Mb/s",
        demands=[demand("d", "e", 20)],
        paths={"d-e": {"d>e": 11.0}},
    ),
    case(
        K.OVERLOAD,
        "has room for 0",
        demands=[demand("b", "a")],
        paths={"b-a": {"b>a": 1e-12}},
    ),
    case(K.SUMMARY, "throughputMbps is 2", change=summary(throughput_mbps=2.0)),
    case(K.SUMMARY, "minShare is 0.6", change=summary(min_share=0.6)),
    case(K.SUMMARY, "value is 0.7", change=summary(value=0.7)),
    case(K.SUMMARY, "upperBound is 0.4", change=summary(upper_bound=0.4)),
    case(K.SUMMARY, "upperBound is nan", change=summary(upper_bound=math.nan)),
    case(
        K.FAIRNESS,
        "demand a-d gets 0.25 of the rate of demand d-e",
        demands=[demand("a", "d"), demand("d", "e")],
        paths={**PATHS, "d-e": {"d>e": 4.0}},
        policy={"fairnessRatio": 0.5},
    ),
    case(K.GUARANTEE, "1 of its guaranteed 1.5", demands=[demand("a", "d", 2, guaranteedMbps=1.5)]),
    case(K.GUARANTEE, "can take 13 ms", demands=[demand("a", "d", 2, maxDelayMs=12.9)]),
]


def test_the_plan_that_the_cases_corrupt_is_valid():
    network = scenarios.network(line())
    assert find_faults(network, drafts.written(network, CELLS, PATHS)) == []


def test_every_kind_of_fault_has_a_case():
    assert {each.values[0] for each in CASES} == set(FaultKind)


@pytest.mark.parametrize(("kind", "words", "fields", "cells", "paths", "change"), CASES)
def test_a_corrupted_plan_is_caught(kind, words, fields, cells, paths, change):
    network = scenarios.network(fields)
    plan = change(drafts.written(network, cells, paths))
    faults = find_faults(network, plan)
    assert any(fault.kind is kind and words in fault.message for fault in faults), faults
    with pytest.raises(InvalidPlanError, match="fails verification"):
        require_valid(network, plan)


def test_senders_that_fit_in_pairs_can_fail_together():
    places = {"a": 0, "b": 10, "c": 35, "d": 36, "e": -15, "f": -16}
    network = scenarios.network(
        {
            "interference": {"sinr": {}},
            "nodes": [node(name, x) for name, x in places.items()],
            "links": [link("a", "b"), link("c", "d"), link("e", "f")],
        }
    )
    cells = [("a>b", 0), ("c>d", 0), ("e>f", 0)]
    for pair in cells[:2], cells[::2], cells[1:]:
        assert find_faults(network, drafts.written(network, pair)) == []
    (fault,) = find_faults(network, drafts.written(network, cells))
    assert "a->b has an SINR of 8.93 dB" in fault.message
    assert "c->d" in fault.message and "e->f" in fault.message


def test_an_unroutable_demand_does_not_count_in_the_smallest_share():
    fields = line(demands=[demand("a", "d", 2), demand("a", "island")])
    fields["nodes"].append(node("island", 99))
    network = scenarios.network(fields)
    plan = drafts.written(network, CELLS, PATHS)
    assert [fault.kind for fault in find_faults(network, plan)] == [K.SUMMARY]
    assert find_faults(network, summary(min_share=0.5, value=0.5)(plan)) == []


def test_an_empty_mesh_has_a_valid_plan():
    network = scenarios.network({})
    assert find_faults(network, drafts.written(network, [])) == []
