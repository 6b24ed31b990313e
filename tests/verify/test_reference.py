"""The verifier and the reference checker give the same verdict."""

import itertools
import random

import numpy as np
import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.synthetic import random_scenario
from jrcasd.verify import FaultKind, find_faults
from tests.support import drafts, scenarios
from tests.support.judge import judge, reference
from tests.verify import corrupt

CONTRACT = {"objectives": ("OBJECTIVE_FAIR", "OBJECTIVE_THROUGHPUT"), "without": ["maxCells"]}


@pytest.fixture(autouse=True)
def _needs_the_checker():
    reference()


@pytest.mark.parametrize("model", scenarios.MODELS)
def test_on_plans_with_one_change(model):
    verdicts = set()

    @given(scenarios.small_scenarios(max_nodes=7, models=[model], **CONTRACT), st.integers())
    def agree(fields, seed):
        rng, network = random.Random(seed), scenarios.network(fields)
        valid = drafts.naive(network)
        for change in [corrupt.changed_schedule] * 4 + [corrupt.changed_route] * 2:
            plan = change(rng, network, valid)
            ours, (theirs, _) = find_faults(network, plan), judge(fields, network, plan)
            assert bool(ours) == bool(theirs), (ours, theirs)
            verdicts.add(bool(ours))

    agree()
    assert verdicts == {True, False}


def test_on_any_few_cells_of_real_radios():
    kinds = set()

    @settings(max_examples=150)
    @given(
        scenarios.small_scenarios(max_channels=4, radios=scenarios.RADIO_FEATURES, **CONTRACT),
        st.randoms(use_true_random=True),
    )
    def agree(fields, rng):
        network, rows = scenarios.network(fields), []
        for _ in range(25 * corrupt.has_radio_links(network)):
            more = [*rows, corrupt.any_cell(rng, network)]
            plan = drafts.idle(network, drafts.schedule(more))
            ours, (theirs, _) = find_faults(network, plan), judge(fields, network, plan)
            assert bool(ours) == bool(theirs), (ours, theirs)
            kinds.update(fault.kind for fault in ours)
            rows = rows if ours else more

    agree()
    assert {FaultKind.RETUNED, FaultKind.RADIO, FaultKind.CHANNEL, FaultKind.INTERFERENCE} <= kinds


@pytest.mark.parametrize("model", scenarios.MODELS)
def test_on_each_pair_and_some_triples_of_links(model):
    verdicts = set()

    @given(scenarios.small_scenarios(max_nodes=8, models=[model], **CONTRACT), st.integers())
    def agree(fields, seed):
        network = scenarios.network(fields | {"frame": {"slots": 40}})
        on_air = np.flatnonzero(~network.links.wired).tolist()
        groups = [
            group
            for size in (1, 2, 3)
            for group in itertools.combinations(on_air[:24], size)
            if len({end for link in group for end in network.link_keys[link][:2]}) == 2 * size
        ]
        groups = random.Random(seed).sample(groups, min(len(groups), 30))
        failing = assert_same_slots_fail(fields, network, groups)
        verdicts.update(slot in failing for slot, group in enumerate(groups) if len(group) > 1)

    agree()
    assert verdicts == ({False} if model == "primary" else {True, False})


@pytest.mark.parametrize("model", ["secondary", "protocol", "transmitter", "sinr"])
def test_on_a_frame_with_thousands_of_groups(model):
    """More groups than the verifier takes at once. Only a few are doubtful."""
    fields = MessageToDict(random_scenario(60, model=model, channels=1, slots=2500))
    network, rng = scenarios.network(fields), random.Random(1)
    groups = [[rng.randrange(len(network.links))] for _ in range(2500)]
    for slot in [0, 63, 64, 2047, 2048, 2499, *rng.sample(range(2500), 30)]:
        groups[slot] = rng.sample(range(len(network.links)), 2)
    failing = assert_same_slots_fail(fields, network, groups)
    assert 0 < len(failing) < 36


def assert_same_slots_fail(fields, network, groups):
    rows = [[link, slot, 0, 0, 0] for slot, group in enumerate(groups) for link in group]
    faults = find_faults(network, drafts.idle(network, drafts.schedule(rows)))
    on_air = (FaultKind.INTERFERENCE, FaultKind.SHARED_NODE)
    ours = {int(f.message.split(",")[0].split()[1]) for f in faults if f.kind in on_air}
    mesh = reference()["Mesh"](fields)
    theirs = {
        slot
        for slot, group in enumerate(groups)
        if mesh.clash([network.link_keys[link] for link in group])
    }
    assert ours == theirs
    return ours
