"""Whatever a scenario says, plans and repairs under contention are valid."""

import random

from hypothesis import given, settings
from hypothesis import strategies as st

from jrcasd.formats.codec.plan import plan_message, plan_of
from jrcasd.model.delta import NetworkDelta
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import Verifier, require_valid
from tests.contention.meshes import contended, planned
from tests.support import changes, scenarios
from tests.support.judge import judge

SCENARIOS = scenarios.small_scenarios(max_nodes=7, radios=scenarios.RADIO_FEATURES)
SEEDS = st.integers(0, 1 << 30)


@settings(max_examples=30)
@given(SCENARIOS, SEEDS)
def test_the_reference_checker_passes_every_plan(fields, seed):
    rng = random.Random(seed)
    for demand in fields["demands"]:
        demand["singlePath"] = rng.random() < 0.2
        if rng.random() < 0.3:
            demand |= {"guaranteedMbps": rng.choice([0.5, 4, 50]), "priority": rng.randrange(2)}
    network, plan = planned(fields, rounds=1 + (seed % 4 == 0))
    faults, figures = judge(contended(fields), network, plan)
    assert faults == []
    routes = dict(zip(network.demands.ids, plan.routes, strict=True))
    assert figures["guaranteesMissed"] == sorted(d for d in routes if routes[d].guarantee_missed)
    message = plan_message(network, plan)
    assert plan_message(network, plan_of(network, message)) == message


@settings(max_examples=10)
@given(SCENARIOS, SEEDS)
def test_repairs_pass_both_verifiers(fields, seed):
    first, plan = planned(fields)
    network, rng, replanner = first, random.Random(seed), Replanner()
    verifier = Verifier(network, plan)
    replanner.adopt(network, plan)
    for _ in range(4):
        old, network = network, changes.changed_rows(network, first, rng)
        delta = NetworkDelta.between(old, network)
        verifier.apply(delta, replanner.repair(network, delta))
        require_valid(network, verifier.plan)


@settings(max_examples=4)
@given(SCENARIOS, SEEDS)
def test_plans_carry_over_to_other_indexes_and_back_to_slots(fields, seed):
    replanner, options = Replanner(), Options(rounds=1, threads=1)
    slotted = scenarios.network(fields)
    for each in fields["links"]:  # a change may take the radio away
        each.pop("sourceRadio", None), each.pop("targetRadio", None)
    for each in fields["nodes"]:
        each.pop("radioSpecs", None)
    for version in changes.versions(contended(fields), random.Random(seed))[:4]:
        network = scenarios.network(version)
        require_valid(network, replanner.replan(network, options))
    require_valid(network, replanner.search(options).plan)
    require_valid(slotted, replanner.replan(slotted, options))
