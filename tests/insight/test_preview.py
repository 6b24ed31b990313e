from dataclasses import replace

import pytest
from hypothesis import example, given, settings

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.scenario_pb2 import LinkRef
from jrcasd.insight.preview.failures import rank_failures
from jrcasd.insight.preview.preview import preview
from jrcasd.insight.situation import situation_of
from jrcasd.model.errors import InputError
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import InvalidPlanError
from tests.support.scenarios import channels, demand, link, node, scenario, small_scenarios
from tests.support.situations import EFFORT, planned, relay


def previewed(fields, **request):
    return preview(pb.PreviewRequest(**request), planned(fields), EFFORT)


def ranked(fields, options=EFFORT, count=100):
    return rank_failures(pb.RankFailuresRequest(count=count), planned(fields), options)


def name_of(failure):
    return failure.node or (failure.link.source, failure.link.target)


def ring_with_tail(**fields):
    """g feeds a and b, which reach each other slowly. Only b leads on, to c and d."""
    return {
        "frame": {"slots": 20},
        "channels": channels(6),
        "nodes": [
            node(name, radios=1 if name == "a" else 3, gateway=name == "g") for name in "gabcd"
        ],
        "links": [link(*ends, 100) for ends in ("ga", "gb", "bc", "cd")] + [link("a", "b", 10)],
        "demands": [demand("@gateway", "a", 50), *(demand("@gateway", end, 1) for end in "cd")],
        **fields,
    }


def test_an_added_radio():
    changed = scenario(relay(nodes=[node(name, radios=2) for name in ("a", "hub", "b")]))
    response = previewed(relay(), scenario=changed, include_plan=True)
    summaries = response.in_force, response.baseline, response.settled
    assert [each.throughput_mbps for each in summaries] == pytest.approx([5, 5, 10])
    [change] = response.demands
    assert (change.before_mbps, change.after_mbps) == pytest.approx((5, 10))
    assert len(situation_of(changed, response.plan).plan.schedule) == 24


def test_no_change_moves_nothing():
    response = previewed(relay())
    assert (response.cells, response.cells_moved_by_repair, response.cells_moved) == (12, 0, 0)
    assert not response.demands and not response.HasField("plan")


def test_demands_that_come_and_go():
    changed = scenario(relay(demands=[demand("b", "a", 1)]))
    gone, new = previewed(relay(), scenario=changed).demands
    assert (gone.demand, gone.HasField("after_mbps")) == ("a-b", False)
    assert (new.demand, new.HasField("before_mbps"), new.after_mbps) == ("b-a", False, 1)


@pytest.mark.parametrize(
    "failure", [{"without_nodes": ["hub"]}, {"without_links": [LinkRef(source="b", target="hub")]}]
)
def test_a_failure_that_leaves_no_path(failure):
    [change] = previewed(relay(), **failure).demands
    assert (change.after_mbps, change.unserved_reason) == (0, "no path of usable links")


def test_one_flavor_fails_and_the_other_takes_over():
    fields = relay(demands=[demand("a", "hub", 20)])
    fields["links"].append(link("a", "hub", 4, flavor="slow"))
    fields["links"][0]["flavor"] = "fast"
    response = previewed(fields, without_links=[LinkRef(source="a", target="hub", flavor="fast")])
    assert response.settled.throughput_mbps == pytest.approx(4)
    assert response.cells_moved_by_repair == response.cells == 12


@pytest.mark.parametrize(
    ("request_fields", "message"),
    [
        ({"without_nodes": ["hob"]}, r"withoutNodes\[0\]: unknown node 'hob'; did you mean 'hub'"),
        ({"without_links": [LinkRef(source="a", target="b")]}, "no link 'a'->'b'"),
        ({"scenario": scenario(relay(nodes=[]))}, r"links\[0\].source"),
    ],
)
def test_bad_requests(request_fields, message):
    with pytest.raises(InputError, match=message):
        previewed(relay(), **request_fields)


def test_a_wrong_plan_is_never_an_answer(monkeypatch):
    situation = planned(relay())
    monkeypatch.setattr(Replanner, "replan", lambda *_: situation.plan)
    with pytest.raises(InvalidPlanError):
        preview(pb.PreviewRequest(without_nodes=["hub"]), situation, EFFORT)


def test_under_the_fair_objective_each_demand_counts_alike():
    response = ranked(ring_with_tail())
    harmful = {
        name_of(each): (pytest.approx(each.loss), len(each.demands_cut_off))
        for each in response.failures
        if each.loss > 1e-6
    }
    losses = [round(each.loss, 6) for each in response.failures]
    assert losses == sorted(losses, reverse=True)
    assert harmful["g"] == (1, 3)
    assert harmful["b"] == harmful["b", "c"] == (2 / 3, 2)
    assert harmful["c"] == (1 / 2, 1)  # of the two demands that are not its own
    assert harmful["c", "d"] == (1 / 3, 1)
    assert harmful["g", "a"][1] == 0
    assert "d" not in harmful
    assert response.planned == response.candidates == len(response.failures)


def test_under_the_throughput_objective_lost_traffic_counts():
    response = ranked(ring_with_tail(policy={"objective": "OBJECTIVE_THROUGHPUT"}), count=2)
    assert [name_of(each) for each in response.failures] == ["g", ("g", "a")]
    one_cell = 0.5 / 52  # a repair need not find the very best plan
    losses = [each.loss for each in response.failures]
    assert losses == pytest.approx([1, 40 / 52], abs=1.1 * one_cell)


def test_with_no_time_the_likeliest_is_planned_and_the_answer_says_so():
    response = ranked(ring_with_tail(), replace(EFFORT, time_limit_seconds=1e-9))
    assert [name_of(each) for each in response.failures] == ["g"]
    assert response.planned == 1 < response.candidates


def test_an_empty_mesh_has_no_failure():
    assert not ranked({}).failures


def test_those_said_to_be_cut_off_get_nothing_in_a_preview_of_that_failure():
    cut_off = []

    @settings(max_examples=10)
    @given(small_scenarios(max_nodes=5))
    @example(relay())
    def compare(fields):
        situation = planned(fields)
        for each in rank_failures(pb.RankFailuresRequest(count=2), situation, EFFORT).failures:
            lost = {"without_nodes": [each.node]} if each.node else {"without_links": [each.link]}
            response = preview(pb.PreviewRequest(**lost), situation, EFFORT)
            unserved = {change.demand for change in response.demands if change.unserved_reason}
            assert set(each.demands_cut_off) <= unserved
            cut_off.extend(each.demands_cut_off)

    compare()
    assert cut_off


@pytest.mark.parametrize(
    ("asked", "missed"),
    [
        ({"guaranteed_mbps": 1}, []),
        ({"guaranteed_mbps": 3}, ["new"]),
        ({"guaranteed_mbps": 3, "priority": 2}, ["old"]),
        ({"guaranteed_mbps": 0.064, "max_delay_ms": 1}, ["new"]),
    ],
)
def test_whether_one_more_guarantee_fits(asked, missed):
    old = demand("a", "b", 20, id="old", guaranteedMbps=3, priority=1)
    fields = relay(demands=[old, demand("b", "a", 20, id="hopeless", guaranteedMbps=20)])
    response = previewed(
        fields, with_demands=[{"id": "new", "source": "a", "target": "b", **asked}]
    )
    assert [each.demand for each in response.missed_guarantees] == missed
    assert response.guarantees_fit == (not missed)


@pytest.mark.parametrize(
    ("wrong", "field"), [({"id": "a-b"}, "id"), ({"target": "c"}, "target"), ({"rate_mbps": 0}, "")]
)
def test_a_bad_demand_to_add_is_refused(wrong, field):
    asked = {"id": "new", "source": "a", "target": "b", "rate_mbps": 1} | wrong
    with pytest.raises(InputError, match=rf"withDemands\[0\].?{field}"):
        previewed(relay(), with_demands=[asked])
