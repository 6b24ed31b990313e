"""What a node's word is worth for guarantees."""

import pytest

from tests.control.test_mesh import want
from tests.control.world import World
from tests.support import scenarios

CALL = {"guaranteed_mbps": 0.064, "max_delay_ms": 40}


def granted(world):
    return {
        each.id: (each.guaranteed_mbps, each.max_delay_ms, each.priority)
        for each in world.scenario.demands
    }


@pytest.mark.parametrize("asked", [CALL, {"max_delay_ms": 40, "rate": 0}])
def test_under_the_checks_a_node_gets_none_by_default(asked):
    world = World(scenarios.chain(3, demands=[]), check_reports=True)
    world.ask("n0", want("a", "n0", "n2", priority=5, **asked))
    assert granted(world) == {"n0/a": (0, 0, 0)}
    assert "--max-reported-guaranteed-mbps" in world.node("n0").waiting[0]


def test_without_the_checks_it_gets_what_it_asks():
    world = World(scenarios.chain(3, demands=[]))
    world.ask("n0", want("a", "n0", "n2", priority=5, **CALL))
    assert granted(world) == {"n0/a": (0.064, 40, 5)} and not world.node("n0").waiting


def test_an_allowance_goes_to_whole_guarantees_by_priority():
    allowed = {"max_reported_guaranteed_mbps": 0.128, "max_reported_priority": 2}
    world = World(scenarios.chain(3, demands=[]), check_reports=True, **allowed)
    calls = (want(f"p{level}", "n0", "n2", priority=level, **CALL) for level in (0, 1, 7))
    world.ask("n0", *calls, want("z", "n0", "n1", 5, max_delay_ms=9, priority=8))
    assert granted(world) == {
        **dict.fromkeys(("n0/p0", "n0/z"), (0, 0, 0)),
        **{"n0/p1": (0.064, 40, 1), "n0/p7": (0.064, 40, 2)},
    }
    assert len(world.node("n0").waiting) == 3


@pytest.mark.parametrize(("reported", "rate"), [(3, 3), (0.001, 0.064)])
def test_a_reported_rate_leaves_the_declared_guarantee(reported, rate):
    declared = scenarios.demand("n0", "n2", 1, priority=4, **CALL)
    world = World(scenarios.chain(3, demands=[declared]), check_reports=True)
    world.ask("n0", want("mine", "n0", "n2", reported, guaranteed_mbps=3, priority=9))
    assert granted(world) == {"n0-n2": (0.064, 40, 4)}
    assert world.scenario.demands[0].rate_mbps == rate
    assert "guarantee as declared" in world.node("n0").waiting[0]


def test_a_guarantee_that_rises_a_little_is_not_taken_for_noise():
    world = World(scenarios.chain(3, demands=[]))
    for mbps in 1, 1.01:
        world.ask("n0", want("a", "n0", "n2", mbps, guaranteed_mbps=mbps))
    assert world.scenario.demands[0].rate_mbps == 1.01
