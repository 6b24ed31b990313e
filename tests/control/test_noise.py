"""Rates that jitter leave the tables alone, and rates that change do not."""

import random

import pytest

from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import Link
from jrcasd.emulation.views import views_of
from tests.control.world import World
from tests.support import scenarios


class Jittery:
    """A chain whose nodes report once a second, each rate off by up to 15%."""

    def __init__(self, seed=0):
        self.world, self.rng = (
            World(scenarios.chain(6, demands=[])).start_all(),
            random.Random(seed),
        )
        self.capacity_mbps, self.asked_mbps = 10.0, 4.0

    def second(self):
        """Whether a report changed the scenario."""
        world, changed = self.world, False
        world.now += 1
        for at in range(6):
            links = [
                {
                    "source": f"n{at}",
                    "target": f"n{to}",
                    "capacity_mbps": self.off(self.capacity_mbps),
                }
                for to in (at - 1, at + 1)
                if 0 <= to < 6
            ]
            changed |= world.report(f"n{at}", links=links)
        demand = {"id": "d", "source": "n0", "target": "n5", "rate_mbps": self.off(self.asked_mbps)}
        return changed | world.ask("n0", demand)

    def off(self, rate):
        return rate * (1 + self.rng.uniform(-0.15, 0.15))

    def after(self, seconds):
        self.changes = sum(self.second() for _ in range(seconds))
        return self


@pytest.mark.parametrize("seed", range(3))
def test_after_a_minute_jitter_changes_next_to_nothing(seed):
    mesh = Jittery(seed).after(60)
    assert mesh.changes, "a chain has too few rates to judge the first reports by"
    assert mesh.after(300).changes <= 1
    assert list(mesh.world.links.values()) == pytest.approx([10] * 10, rel=0.1)


@pytest.mark.parametrize(("factor", "seconds"), [(0, 1), (0.3, 1), (0.7, 8), (1.4, 8), (3, 1)])
def test_a_lasting_change_is_followed_through_the_jitter(factor, seconds):
    mesh = Jittery().after(60)
    mesh.capacity_mbps, mesh.asked_mbps = 10 * factor, 4 * factor
    world = mesh.after(seconds).world
    assert list(world.links.values()) == pytest.approx([10 * factor] * 10, rel=0.2)
    assert world.scenario.demands[0].rate_mbps == pytest.approx(4 * factor, rel=0.2)


def test_a_steady_rate_is_followed_at_once_however_often_it_has_changed():
    world = World(scenarios.chain(2))
    for capacity in [8, 12, 9, 7, 10] * 4:
        assert world.report("n0", "n1", capacity=capacity)
        for _ in range(3):
            assert not world.report("n0", "n1", capacity=capacity)


@pytest.mark.parametrize("steady_reports", [0, 5])
def test_jitter_on_many_links_is_noise_from_its_first_report(steady_reports):
    scenario, rng = random_scenario(30, layout="access"), random.Random(0)
    world, views, changes = World(scenario), views_of(scenario), 0
    for second in range(-steady_reports, 60):
        world.wait(1)
        for name, view in views.items():
            links = [Link.FromString(link.SerializeToString()) for link in view.links]
            for link in links if second >= 0 else ():
                link.capacity_mbps *= 1 + rng.uniform(-0.15, 0.15)
            changes += world.report(name, links=links) and second >= 0
    assert changes <= 1


@pytest.mark.parametrize("is_repeated", [False, True])
def test_changes_that_look_like_noise_count_once_they_last(is_repeated):
    world, capacities = World(scenarios.grid(3, 3)), {"n1": 8, "n3": 12.5, "n5": 9.5, "n7": 10.5}
    links = [{"source": "n4", "target": n, "capacity_mbps": c} for n, c in capacities.items()]
    world.report("n4", *capacities)
    world.wait(1)
    assert not world.report("n4", links=links)
    world.report("n4", links=links) if is_repeated else world.wait(3)
    assert (world.links["n4", "n1"], world.links["n4", "n3"]) == (8, 12.5)


def test_noise_is_forgotten_after_a_silence():
    world = Jittery().after(60).world
    world.now += 31
    assert world.report("n0", "n1", capacity=8)
    assert world.links["n0", "n1"] == 8
