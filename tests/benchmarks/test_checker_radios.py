"""The benchmarks' checker on real radios and guarantees."""

import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import checker
from jrcasd.formats.codec.plan import plan_message
from jrcasd.verify import FaultKind, find_faults
from tests.support import drafts, scenarios
from tests.verify import corrupt


def test_it_agrees_with_the_verifier_on_any_few_cells():
    kinds = set()

    @settings(max_examples=60)
    @given(
        scenarios.small_scenarios(max_channels=4, radios=scenarios.RADIO_FEATURES),
        st.randoms(use_true_random=True),
    )
    def agree(fields, rng):
        network, rows = scenarios.network(fields), []
        for _ in range(20 * corrupt.has_radio_links(network)):
            more = [*rows, corrupt.any_cell(rng, network)]
            plan = drafts.idle(network, drafts.schedule(more))
            ours = find_faults(network, plan)
            theirs = checker.faults(fields, MessageToDict(plan_message(network, plan)))
            assert bool(ours) == bool(theirs), (ours, theirs)
            kinds.update(fault.kind for fault in ours)
            rows = rows if ours else more

    agree()
    assert {FaultKind.RETUNED, FaultKind.RADIO, FaultKind.CHANNEL, FaultKind.INTERFERENCE} <= kinds


@pytest.mark.parametrize(
    ("asked", "guard", "fault"),
    [
        ({"guaranteedMbps": 2.5, "maxDelayMs": 7}, 0, ""),
        ({"guaranteedMbps": 2.6}, 0, "less than its guarantee"),
        ({"maxDelayMs": 6.9}, 0, "takes 7 ms"),
        ({}, 1, "overloaded"),
    ],
)
def test_guarantees_and_the_guard(asked, guard, fault):
    frame = {"slots": 4, "guardMicroseconds": guard}
    fields = scenarios.chain(3, frame=frame, demands=[scenarios.demand("n0", "n2", **asked)])
    path = {"nodes": ["n0", "n1", "n2"], "rateMbps": 2.5}
    plan = {
        "frame": frame,
        "grants": [
            {"source": f"n{hop}", "target": f"n{hop + 1}", "channel": 1, "slots": [2 * hop]}
            for hop in (0, 1)
        ],
        "routes": [{"demand": "n0-n2", "rateMbps": 2.5, "paths": [path]}],
        "summary": {"throughputMbps": 2.5, "minShare": 0.25, "value": 0.25},
    }
    found = checker.faults(fields, plan)
    assert bool(found) == bool(fault) and all(fault in each for each in found)
    plan["routes"][0]["guaranteeMissed"] = "no room"
    assert bool(checker.faults(fields, plan)) == bool(guard)
