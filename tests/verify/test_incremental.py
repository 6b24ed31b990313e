"""The verifier refuses a delta exactly when a whole check refuses what it makes."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.synthetic import random_scenario
from jrcasd.engine.trim import trim
from jrcasd.interference import interference_of
from jrcasd.model.delta import NetworkDelta, PlanDelta
from jrcasd.verify import FaultKind, InvalidPlanError, Verifier, find_faults, incremental
from tests.control.planners import Shuffler
from tests.support import drafts, scenarios
from tests.support.changes import changed_rows, without_links
from tests.support.scenarios import link, node
from tests.verify import corrupt

PLAIN = ["allowedChannels", "maxCells", "staticChannels", "reservedSlots"]


def crowded(rng, network):
    """A sound schedule on one channel, with each slot as full as chance makes it."""
    interference, rows = interference_of(network), []
    links = np.flatnonzero(~network.links.wired).tolist()
    for slot in range(network.frame.slots):
        group = []
        for each in rng.sample(links, min(len(links), 40)):
            if not interference.failing(np.array([*group, each])).any():
                group.append(each)
        rows += [[link, slot, 0, 0, 0] for link in group]
    return drafts.idle(network, drafts.schedule(rows))


def faults_of_change(verifier, network, plan):
    """Links whose cells differ are listed here: `PlanDelta.between` is for valid plans."""
    old, rows = verifier.plan, [drafts.rows_of(each.schedule) for each in (verifier.plan, plan)]
    had, has = (Counter(map(tuple, each)) for each in rows)
    links = np.unique([row[0] for row in (had - has) + (has - had)]).astype(int)
    routes = {at: route for at, route in enumerate(plan.routes) if route != old.routes[at]}
    cells = plan.schedule.only(np.isin(plan.schedule.link, links))
    try:
        delta = NetworkDelta.between(verifier.network, network)
        verifier.apply(delta, PlanDelta(links, cells, routes, plan.summary))
    except InvalidPlanError as error:
        assert verifier.plan is old
        return error.faults
    return []


@pytest.mark.parametrize("model", scenarios.MODELS)
def test_it_finds_the_interference_that_a_whole_check_finds(model):
    broken = []

    @given(scenarios.small_scenarios(max_nodes=9, models=[model], without=PLAIN), st.integers())
    def same(fields, seed):
        rng, first = random.Random(seed), scenarios.network(fields)
        network = changed_rows(changed_rows(first, first, rng), first, rng)
        network = replace(network, nodes=first.nodes)
        plan = crowded(rng, network)
        for _ in range(5):
            new, changed = changed_rows(network, first, rng), plan
            if rng.random() < 0.3:
                changed = corrupt.changed_schedule(rng, new, plan)
            changed = drafts.idle(new, changed.schedule)
            expected = find_faults(new, changed)
            assert bool(faults_of_change(Verifier(network, plan), new, changed)) == bool(expected)
            broken.extend(f for f in expected if f.kind is FaultKind.INTERFERENCE)

    same()
    assert broken or model == "primary"


@pytest.mark.slow
def test_it_follows_a_series_of_changes_as_whole_checks_do():
    kinds = set()

    @settings(max_examples=150)
    @given(scenarios.small_scenarios(max_nodes=7), st.integers())
    def same(fields, seed):
        rng, first = random.Random(seed), scenarios.network(fields)
        verifier = Verifier(first, Shuffler(seed).make(first))
        for _ in range(8):
            old, plan = verifier.network, verifier.plan
            new = changed_rows(old, first, rng)
            valid = rng.choice([trim(old, plan, new), Shuffler(seed).make(new)])
            tried = [
                plan,
                replace(valid, schedule=plan.schedule),
                replace(plan, schedule=valid.schedule),
            ]
            for each in *tried, valid:
                expected = find_faults(new, each)
                assert bool(faults_of_change(verifier, new, each)) == bool(expected)
                kinds.update(fault.kind for fault in expected)

    same()
    assert {FaultKind.OVERLOAD, FaultKind.PATH, FaultKind.RATE, FaultKind.RADIO} <= kinds


@pytest.mark.parametrize("model", ["secondary", "protocol", "transmitter", "sinr"])
def test_only_the_groups_that_gained_a_cell_are_checked_again(model, monkeypatch):
    old = scenarios.network(random_scenario(200, model=model, channels=1, slots=10))
    plan, checked = crowded(random.Random(1), old), []
    verifier, new = Verifier(old, plan), without_links(old, plan.schedule.link[0])
    monkeypatch.setattr(incremental, "air_faults", lambda _, cells: checked.append(cells) or [])
    rows = [row for row in drafts.rows_of(plan.schedule) if not new.links.wired[row[0]]]
    assert not faults_of_change(verifier, new, drafts.idle(new, drafts.schedule(rows)))
    assert len(checked[0].link) == 0
    moved = next(row for row in rows if row[1] == 7)
    rows.remove(moved)
    for each in rows, [*rows, moved]:
        assert not faults_of_change(verifier, new, drafts.idle(new, drafts.schedule(each)))
    assert set(checked[-1].slot) == {7}


def two_pairs(model, more=(), c_at=100, e_at=900, ab=(), cd=(), **settings):
    """a->b and c->d, 90 m apart, and e far from both."""
    places = {"a": 0, "b": 10, "c": c_at, "d": 110, "e": e_at}
    return {
        "interference": {model: settings},
        "nodes": [node(name, x) for name, x in places.items()],
        "links": [link("a", "b", **dict(ab)), link("c", "d", **dict(cd)), *more],
    }


def loss(source, target, decibels):
    return [{"source": source, "target": target, "lossDb": decibels}]


BEAM = {"beamwidthDegrees": 30}
CHANGES = {
    "a new neighbour": (two_pairs("secondary"), two_pairs("secondary", [link("b", "c")])),
    "a wire becomes radio": (
        two_pairs("secondary", [link("b", "c", wired=True)]),
        two_pairs("secondary", [link("b", "c")]),
    ),
    "a node moves": (two_pairs("protocol"), two_pairs("protocol", c_at=12)),
    "a beam widens": (
        two_pairs("protocol", cd=BEAM, guard=9),
        two_pairs("protocol", guard=9),
    ),
    "a longer reach": (two_pairs("transmitter"), two_pairs("transmitter", [link("c", "e")])),
    "a neighbour moves away": (
        two_pairs("transmitter", [link("c", "e")], e_at=105),
        two_pairs("transmitter", [link("c", "e")]),
    ),
    "more power": (two_pairs("sinr"), two_pairs("sinr", cd={"txPowerDbm": 45})),
    "a higher threshold": (two_pairs("sinr"), two_pairs("sinr", ab={"minSinrDb": 35})),
    "a loss is measured": (two_pairs("sinr"), two_pairs("sinr", pathLosses=loss("b", "c", 60))),
    "a loss is withdrawn": (
        two_pairs("sinr", c_at=20, pathLosses=[*loss("c", "b", 130), *loss("c", "d", 60)]),
        two_pairs("sinr", c_at=20, pathLosses=loss("c", "d", 60)),
    ),
}


@pytest.mark.parametrize(("before", "after"), CHANGES.values(), ids=CHANGES)
def test_a_schedule_that_passed_fails_once_the_physics_change(before, after):
    old, new = scenarios.network(before), scenarios.network(after)
    plan = drafts.written(old, [("a>b", 0), ("c>d", 0)])
    faults = faults_of_change(Verifier(old, plan), new, plan)
    assert {fault.kind for fault in faults} == {FaultKind.INTERFERENCE}


@pytest.mark.parametrize(
    "other",
    [
        two_pairs("secondary", rangeM=95),
        two_pairs("primary"),
        two_pairs("secondary") | {"name": "x"},
    ],
)
def test_other_settings_make_no_delta(other):
    old, new = scenarios.network(two_pairs("secondary")), scenarios.network(other)
    assert NetworkDelta.between(old, new) is None
