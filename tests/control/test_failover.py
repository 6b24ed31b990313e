"""Whatever the controller has repaired, the tables in force outlast any one more lost link."""

import random

import pytest
from google.protobuf.json_format import MessageToDict

from benchmarks.synthetic import random_scenario
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.formats.codec.scenario import network_of
from jrcasd.planning.replanner import Replanner
from tests.control.world import World
from tests.support import scenarios
from tests.support.failover import Failover


def in_force(world):
    """The tables, which are those of the published plan."""
    tables = {name: world.agents[name].table for name in (n.id for n in world.scenario.nodes)}
    for name, planned in node_tables(world.scenario, world.published).items():
        assert list(tables[name].backups) == sorted(planned.backups, key=lambda e: e.demand)
    failover = Failover(network_of(world.scenario), tables)
    failover.assert_sound()
    return failover


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "model", "objective"),
    [
        ("uniform", "secondary", "fair"),
        ("clusters", "sinr", "throughput"),
        ("access", "secondary", "fair"),
    ],
)
def test_every_link_may_be_lost_after_each_repair(layout, model, objective):
    whole = MessageToDict(
        random_scenario(25, layout=layout, model=model, objective=objective, channels=6, radios=2)
    )
    world, rng = World(whole, Replanner()).start_all(), random.Random(0)
    assert not any(in_force(world).backups.values())
    whole["policy"]["protect"], links = True, whole["links"]
    for turn in range(8):
        demands = [each | {"rateMbps": rng.choice([0, 2, 5, 5, 9])} for each in whole["demands"]]
        whole |= {"demands": demands} if turn % 4 == 3 else {}
        world.apply(whole | {"links": links})
        if turn == 4:
            world.restart()
            world.connect(*world.agents)
        failover = in_force(world.settle())
        assert not failover.needlessly_silenced()
        _, lost = rng.choice(list(failover.losses()))
        left = [each for each in links if {each["source"], each["target"]} != lost]
        links = whole["links"] if turn == 6 else left


def test_a_new_link_protects_what_had_no_other_path():
    fields = scenarios.chain(3, policy={"protect": True})
    world = World(fields, Replanner()).start_all()
    assert len(in_force(world).silenced()) == 2
    world.apply(fields | {"links": [*fields["links"], scenarios.link("n0", "n2", 1)]})
    assert not in_force(world.settle()).silenced()
