"""Delays, rejections, crashes and changes in any order, with every instant checked."""

import itertools
import math
import random
from collections import Counter, defaultdict
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from jrcas.v1.mesh_service_pb2 import DIRECTION_TRANSMIT
from jrcasd.control.rollout import cells_in_force, clearance, node_radios
from jrcasd.control.state.declared import copy_of
from jrcasd.emulation.radio import check_runnable, late_retunes
from jrcasd.emulation.views import views_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.interference import across_channels, interference_of
from tests.control.planners import Shuffler
from tests.control.world import World
from tests.support import scenarios

MODELS = ["primary", "secondary", "protocol", "transmitter", "conflictGraph", "sinr"]
TIMEOUT = 30


def crowded(model, seed, radios=()):
    rng = random.Random(seed)
    rows, columns = (2, 8) if model == "sinr" else rng.choice([(2, 3), (3, 3), (2, 5)])
    fields = scenarios.grid(rows, columns, radios=rng.randint(1, 2))
    names = [node["id"] for node in fields["nodes"]]
    ends = [(link["source"], link["target"]) for link in fields["links"]]
    refs = [{"source": u, "target": v} for pair in ends for u, v in (pair, pair[::-1])]
    pairs = rng.sample(list(itertools.combinations(refs, 2)), 40)
    parameters = {
        "protocol": {"guard": 0.5},
        "sinr": {"minSinrDb": rng.choice([5, 7, 9])},
        "conflictGraph": {"conflicts": [{"first": a, "second": b} for a, b in pairs]},
    }
    for node in rng.sample(fields["nodes"], 2):
        node["maxCells"] = 4
    demands = rng.sample(list(itertools.permutations(names, 2)), 4)
    if model == "sinr":  # sums matter only where many send at once
        demands = sorted({*demands[:1], *rng.sample(ends, 14)})
    fields |= {
        "frame": {"slots": 4},
        "channels": scenarios.channels(rng.randint(1, 2) + bool(radios)),
        "interference": {model: parameters.get(model, {})},
        "policy": {"staticChannels": rng.random() < 0.25},
        "demands": [scenarios.demand(*each) for each in demands],
    }
    return scenarios.scenario(scenarios.with_real_radios(rng, fields, set(radios)))


class Chaos:
    def __init__(self, scenario, seed):
        self.rng, self.declared = random.Random(seed), scenario
        self.world = World(scenario, Shuffler(seed), node_timeout_seconds=TIMEOUT)
        self.views, self.physical = views_of(scenario), network_of(scenario)
        self.lost, self.ever_missing, self.sound = defaultdict(set), set(), set()
        self.written_off = {}  # by node: the last version of before, which may collide
        self.spare_channels = []
        self.world.watch = self.check
        self.world.start_all()

    def act(self, action, *arguments):
        getattr(self, action)(*arguments)
        for name, ledger in self.world.controller.rollout.ledgers.items():
            if ledger.is_down:
                self.written_off[name] = ledger.version

    def some(self, is_fit=lambda agent: True):
        names = [name for name, agent in sorted(self.world.agents.items()) if is_fit(agent)]
        return self.rng.sample(names, min(1, len(names)))

    def churn(self, events=25):
        world = self.world
        for _ in range(events):
            for name in self.some(lambda agent: agent.inbox):
                if name not in world.stalled:
                    world.take(name, "no" if self.rng.random() < 0.1 else "")
            for name in self.some(lambda agent: agent.answers):
                if self.rng.random() < 0.8:
                    world.answer(name, self.rng.randrange(len(world.agents[name].answers)))
            if self.rng.random() < 0.5:
                self.act("step")

    def step(self):
        self.world.step()

    def replan(self):
        published = self.world.plan() and self.world.controller.publisher.published
        if published:
            present = {(x.source, x.target, x.flavor) for x in published.scenario.links}
            self.ever_missing |= set(self.physical.link_keys) - present

    def toggle_link(self):
        for name in self.some(lambda _: True):
            view = self.views[name]
            self.lost[name] ^= {
                link.target for link in self.rng.sample(view.links, bool(view.links))
            }
            self.world.report(name, links=view.links_without(self.lost[name]))
        self.replan()

    def change_demand(self):
        for demand in self.rng.sample(list(self.declared.demands), bool(self.declared.demands)):
            demand.rate_mbps = self.rng.uniform(1, 10)
        self.world.apply(copy_of(self.declared))
        self.replan()

    def change_frame(self):
        self.declared.frame.slots = self.rng.choice([3, 4, 6])
        self.declared.frame.reserved_slots = self.rng.choice([0, 0, 1])
        self.change_demand()

    def change_guard(self):
        self.declared.frame.guard_microseconds = self.rng.choice([0, 100, 400])
        self.change_demand()

    def toggle_channel(self):
        """Cells outlive a channel that leaves the scenario."""
        channels = self.declared.channels
        if self.spare_channels:
            channels.append(self.spare_channels.pop())
        elif len(channels) > 1:
            self.spare_channels.append(channels.pop())
        self.change_demand()

    def toggle_drain(self):
        for name in self.some():
            self.world.controller.set_drained(
                name, not self.world.node(name).drained, self.world.now
            )
        self.replan()

    def toggle_pause(self):
        self.world.controller.set_paused(
            not self.world.controller.publisher.pacing.is_paused, self.world.now
        )

    def fail_planner(self):
        self.world.report(name := self.some()[0], links=self.views[name].links)
        if self.world.controller.publisher.next_job(self.world.now):
            self.world.controller.publisher.fail("it crashed", self.world.now)
        self.replan()

    def toggle_stall(self):
        self.world.stalled = set() if self.world.stalled else set(self.some())

    def outwait_a_stuck_node(self):
        """One that is deaf or rejects every table is pinned, and then holds up nobody."""
        world, error = self.world, self.rng.choice(["", "no"])
        world.stalled = set(self.some())
        world.connect(*(name for name, agent in world.agents.items() if not agent.is_connected))
        for seconds in 0, TIMEOUT + 1, 0, 601, TIMEOUT + 1:
            if not seconds:
                self.toggle_link()
            world.wait(seconds)
            for _ in range(200):
                for name in world.stalled if error else ():
                    while world.agents[name].inbox:
                        world.take(name, error)
                        world.answer(name, -1)
                self.act("replan")
                if not world.round():
                    break
        assert world.controller.is_settled

    def disconnect(self):
        self.world.disconnect(*self.some(lambda agent: agent.is_connected))

    def reconnect(self):
        for name in self.some(lambda agent: not agent.is_connected):
            if self.rng.random() < 0.2:
                self.world.agents[name].table = None  # the router has restarted
            self.world.connect(name, claim=self.rng.random() < 0.8)

    def pass_time(self):
        self.world.wait(self.rng.choice([1, 11, TIMEOUT + 1]))
        self.replan()

    def crash(self):
        world = self.world
        if self.rng.random() < 0.5:
            world.step(deliver=False)
        before = world.saved
        world.restart(new_epoch=self.rng.random() < 0.3)
        assert world.saved.snapshot.scenario() == before.snapshot.scenario()
        assert world.saved.published.plan == before.published.plan
        for _ in range(len(world.agents) - self.rng.randint(0, 2)):
            self.reconnect()

    def heal(self):
        world = self.world
        world.stalled = set()
        world.disconnect(*(name for name, agent in world.agents.items() if agent.is_connected))
        world.connect(*world.agents)
        for _ in range(3):
            world.now += 600  # past every pause between retries
            self.replan()
        world.settle().now += 600
        world.settle().assert_plan_in_force()

    def check(self):
        tables = [
            agent.table
            for name, agent in self.world.agents.items()
            if agent.table and agent.table.version > self.written_off.get(name, 0)
        ]
        self.check_air(tables)
        graphs = defaultdict(nx.DiGraph)
        for table in tables:
            self.check_radios(table)
            for entry in (*table.forwarding, *table.backups):
                graphs[entry.demand].add_edges_from((table.node, h.node) for h in entry.next_hops)
        assert all(map(nx.is_directed_acyclic_graph, graphs.values())), "a forwarding loop"

    def check_radios(self, table):
        used = Counter((each.radio, slot) for each in table.slots for slot in each.slots)
        assert max(used.values(), default=1) == 1, "a radio has two things to do"
        assert used.total() <= (self.views[table.node].node.max_cells or math.inf)
        check_runnable(self.physical, table)
        assert not any(late_retunes(self.physical, table)), "a radio has no time to retune"
        if self.declared.policy.static_channels:
            tuned = {(each.radio, each.channel) for each in table.slots}
            assert len(tuned) == len(dict(tuned)), "a radio has two channels"

    def check_air(self, tables):
        period, on_air = math.lcm(*(table.frame.slots for table in tables)), defaultdict(list)
        for table in tables:
            for each in table.slots:
                for slot in each.slots if each.direction == DIRECTION_TRANSMIT else ():
                    for instant in range(slot, period, table.frame.slots):
                        on_air[instant].append(((table.node, each.peer, each.flavor), each.channel))
        physical, at = self.physical, self.physical.channel_ids.index
        overlaps, groups = physical.spectrum.overlaps, set()
        for sent in on_air.values():
            for channel in {on for _, on in sent}:
                heard = ((key, on == channel) for key, on in sent if overlaps[at(channel), at(on)])
                groups.add(tuple(sorted(heard)))
        for group in groups - self.sound:
            senders, is_own = zip(*group, strict=True)
            # The ends of a link that the controller was told is gone need not hear each other.
            deaf = physical.links.wired.copy()
            deaf[[physical.link_index[key] for key in self.ever_missing - set(senders)]] = True
            network = replace(physical, links=replace(physical.links, wired=deaf))
            links = np.array([physical.link_index[key] for key in senders])
            assert not (interference_of(network).failing(links) & is_own).any(), (
                f"collision: {group}"
            )
            self.sound.add(group)


ACTIONS = [
    *["toggle_link", "change_demand", "churn"] * 2,
    *["change_frame", "toggle_drain", "toggle_pause", "fail_planner", "toggle_stall"],
    *["disconnect", "reconnect", "pass_time", "crash"],
]
WITH_STUCK_NODES = [*ACTIONS, "outwait_a_stuck_node"]
WITH_REAL_RADIOS = [*WITH_STUCK_NODES, "change_guard", "toggle_channel"]
RADIOS = sorted(scenarios.RADIO_FEATURES)


class Simulation(RuleBasedStateMachine):
    chaos = None

    @initialize(
        scenario=st.builds(
            crowded, st.sampled_from(MODELS), st.integers(0, 999), st.sets(st.sampled_from(RADIOS))
        )
        | scenarios.small_scenarios(max_nodes=6, max_slots=6, radios=RADIOS).map(
            scenarios.scenario
        ),
        seed=st.integers(0, 999),
    )
    def start(self, scenario, seed):
        self.chaos = Chaos(copy_of(scenario), seed)

    @rule(action=st.sampled_from(WITH_REAL_RADIOS), events=st.integers(0, 30))
    def act(self, action, events):
        self.chaos.act(action)
        self.chaos.act("churn", events)

    def teardown(self):
        if self.chaos:
            self.chaos.heal()


TestSimulation = Simulation.TestCase
TestSimulation.settings = settings(max_examples=30, stateful_step_count=25)


def play(model, seed, steps=40, actions=ACTIONS, radios=()):
    chaos = Chaos(crowded(model, seed, radios), seed)
    for action in chaos.rng.choices(actions, k=steps):
        chaos.act(action)
        chaos.act("churn", chaos.rng.randint(0, 30))
    chaos.heal()


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_long_runs_never_collide_or_loop_and_end_in_the_plan(model):
    play(model, seed=0, steps=30, actions=WITH_STUCK_NODES)
    play(model, seed=1, steps=30, actions=WITH_REAL_RADIOS, radios=RADIOS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "safeguard", "without", "model", "fault"),
    [
        (clearance.Clearance, "clear", lambda self, asked, likely: asked, "secondary", "collision"),
        (clearance.Clearance, "_keep_sums_low", lambda *_: None, "sinr", "collision"),
        (cells_in_force.CellsInForce, "leads_to", lambda *_: False, "primary", "loop"),
    ],
)
def test_the_simulation_notices_a_missing_safeguard(
    monkeypatch, owner, safeguard, without, model, fault
):
    monkeypatch.setattr(owner, safeguard, without)
    with pytest.raises(AssertionError, match=fault):
        for seed in range(60):
            play(model, seed)


def apart(network):
    return {own: defaultdict(bool, {own: True}) for own in network.channel_ids}


def first_end(self, senders, victims, whole=across_channels.SlotInterference.load_table):
    return whole(self, senders, victims)[:1]


@pytest.mark.parametrize(
    ("owner", "safeguard", "without", "model", "feature", "fault"),
    [
        (clearance, "overlaps_by_id", apart, "secondary", "widths", "collision"),
        (across_channels.SlotInterference, "load_table", first_end, "sinr", "acks", "collision"),
        (node_radios, "widened", lambda slots, *_: slots, "primary", "retuning", "to retune"),
    ],
)
def test_it_notices_a_rollout_that_is_made_for_ideal_radios(
    monkeypatch, owner, safeguard, without, model, feature, fault
):
    monkeypatch.setattr(owner, safeguard, without)
    with pytest.raises(AssertionError, match=fault):
        for seed in range(60):
            play(model, seed, radios=[feature])
