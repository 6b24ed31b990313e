"""Radios with bands, ties and retuning times, overlapping channels, guards and acknowledgements."""

import copy
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jrcasd.formats.codec.plan import plan_message
from jrcasd.model.delta import NetworkDelta
from jrcasd.model.errors import InputError
from jrcasd.planning import planners
from jrcasd.planning.channel_dominance import undominated_channels
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import require_valid
from jrcasd.verify.incremental import Verifier
from tests.support.changes import changed_rows
from tests.support.judge import judge
from tests.support.scenarios import (
    RADIO_FEATURES,
    chain,
    channels,
    demand,
    link,
    network,
    node,
    small_scenarios,
    with_real_radios,
)

QUICK = Options(rounds=2)
real_radios = small_scenarios(max_nodes=7, max_slots=16, max_channels=5, radios=RADIO_FEATURES)
BAND_2_4 = [{"id": n, "centerMhz": 2407 + 5 * n, "widthMhz": 22} for n in range(1, 12)]


def planned(fields, rounds=2):
    plan = planners.plan(mesh := network(fields), Options(rounds=rounds))
    require_valid(mesh, plan)
    return plan


def pair(radios=2, **fields):
    return chain(2, radios, demands=[demand("n0", "n1", 100)], **fields)


@settings(max_examples=120)
@given(real_radios)
def test_the_reference_checker_passes_every_plan(fields):
    faults, _ = judge(fields, network(fields), planned(fields))
    assert not faults


@pytest.mark.slow
@settings(max_examples=60)
@given(real_radios, st.randoms(use_true_random=True))
def test_every_repair_is_valid(fields, rng):
    replanner, first = Replanner(), network(fields)
    verifier = Verifier(first, replanner.replan(first, QUICK))
    for _ in range(8):
        old, mesh = verifier.network, changed_rows(verifier.network, first, rng)
        if replanner.can_repair:
            delta = NetworkDelta.between(old, mesh)
            verifier.apply(delta, replanner.repair(mesh, delta))
            require_valid(mesh, verifier.plan)
        else:
            verifier = Verifier(mesh, replanner.replan(mesh, QUICK))


@settings(max_examples=40)
@given(small_scenarios(max_nodes=7, max_slots=16, max_channels=4), st.randoms(use_true_random=True))
def test_a_plan_is_carried_over_to_other_radios(fields, rng):
    replanner = Replanner()
    for _ in range(4):
        on = set(rng.sample(sorted(RADIO_FEATURES), 3))
        mesh = network(with_real_radios(rng, copy.deepcopy(fields), on))
        require_valid(mesh, replanner.replan(mesh, QUICK))


@settings(max_examples=40)
@given(real_radios, st.sampled_from(["NAIVE", "PAIRWISE_LP", "WEIGHTS"]))
def test_a_named_algorithm_keeps_a_field_or_refuses_it(fields, algorithm):
    fields["policy"]["algorithm"] = f"ALGORITHM_{algorithm}"
    try:
        planned(fields)
    except InputError as error:
        assert "use " in str(error)


def test_a_refusal_names_the_field():
    fields = pair(policy={"algorithm": "ALGORITHM_NAIVE", "retuneMicroseconds": 5})
    with pytest.raises(InputError, match="naive cannot keep retuneMicroseconds; use optimize"):
        planned(fields)


def test_each_radio_stays_in_its_band_and_the_bound_knows():
    fields = pair(channels=channels(3))
    fields["nodes"][0]["radioSpecs"] = [{"allowedChannels": [1]}, {"allowedChannels": [2, 3]}]
    fields["links"][0]["channels"] = [2, 3]
    plan = planned(fields)
    assert set(plan.schedule.source_radio) == {1}
    assert plan.summary.throughput_mbps == pytest.approx(10)
    assert plan.summary.upper_bound == pytest.approx(0.1, rel=0.02)


def test_a_two_way_link_keeps_each_radio_at_its_own_end():
    fields = chain(2, 3, demands=[demand("n1", "n0")])
    fields["links"][0] |= {"sourceRadio": 2, "targetRadio": 1}
    cells = planned(fields).schedule
    assert (set(cells.source_radio), set(cells.target_radio)) == ({1}, {2})


def test_the_guard_comes_off_radio_links_once_and_never_off_wires():
    fields = pair(1, frame={"slots": 12, "guardMicroseconds": 100})
    assert planned(fields).summary.throughput_mbps == pytest.approx(9)
    assert network(fields).stated_mbps.tolist() == [10, 10]
    fields["links"][0]["wired"] = True
    assert planned(fields).summary.throughput_mbps == pytest.approx(10)


def test_of_eleven_overlapping_channels_three_are_used():
    fields = pair(11, channels=BAND_2_4)
    assert np.flatnonzero(undominated_channels(network(fields))).tolist() == [0, 5, 10]
    summary = planned(fields).summary
    assert summary.throughput_mbps == pytest.approx(30)
    assert summary.upper_bound == pytest.approx(0.3, rel=0.02)


def test_a_wide_channel_shares_the_air_with_both_of_its_halves():
    widths = {36: (5180, 20), 38: (5190, 40), 40: (5200, 20)}
    fields = chain(
        4,
        channels=[{"id": n, "centerMhz": c, "widthMhz": w} for n, (c, w) in widths.items()],
        links=[link("n0", "n1", channels=[38]), link("n1", "n2"), link("n2", "n3", channels=[40])],
        demands=[demand("n0", "n1"), demand("n2", "n3")],
    )
    assert planned(fields).summary.min_share == pytest.approx(0.5)


@pytest.mark.parametrize(("retune", "guard", "idle"), [(0, 0, 0), (1000, 0, 2), (2100, 200, 4)])
def test_a_relay_idles_only_as_long_as_it_retunes(retune, guard, idle):
    fields = chain(3, channels=channels(2), frame={"slots": 20, "guardMicroseconds": guard})
    fields["links"][0]["channels"], fields["links"][1]["channels"] = [1], [2]
    fields["policy"] = {"retuneMicroseconds": retune}
    assert len(planned(fields, rounds=4).schedule) == 20 - idle


def test_a_plan_lists_the_radios_that_stay_on_one_channel():
    fields = chain(3, channels=channels(2))
    fields["links"][0]["channels"], fields["links"][1]["channels"] = [1], [2]
    tunings = plan_message(network(fields), planned(fields)).tunings
    assert [(each.node, each.radio, each.channel) for each in tunings] == [
        ("n0", 0, 1),
        ("n2", 0, 2),
    ]


@pytest.mark.parametrize("model", [{"protocol": {"guard": 0.5}}, {"sinr": {"minSinrDb": 6}}])
def test_senders_back_to_back_share_a_slot_only_without_acknowledgements(model):
    fields = {
        "frame": {"slots": 12},
        "nodes": [node(name, x) for name, x in zip("abcd", (0, 10, 21, 31), strict=True)],
        "links": [link("b", "a"), link("c", "d")],
        "demands": [demand("b", "a"), demand("c", "d")],
    }
    for acknowledged, share in (False, 1.0), (True, 0.5):
        summary = planned(fields | {"interference": model | {"acknowledged": acknowledged}}).summary
        assert (summary.value, summary.upper_bound) == pytest.approx((share, share), rel=0.02)


def test_a_margin_raises_the_threshold():
    fields = pair(interference={"sinr": {"txPowerDbm": -10}})  # 15 dB over the noise
    assert planned(fields).summary.value > 0
    fields["interference"]["sinr"]["marginDb"] = 5.1
    assert planned(fields).summary.value == 0


def test_a_long_frame_leaves_time_to_retune_between_its_repeats():
    fields = chain(4, channels=channels(64), frame={"slots": 1031, "reservedSlots": 7})
    fields["policy"] = {"retuneMicroseconds": 2000}
    for each, channel in zip(
        fields["links"], random.Random(0).sample(range(1, 65), 3), strict=True
    ):
        each["channels"] = [channel]
    assert planned(fields, rounds=3).summary.value > 0.4
