"""The operator goes back to a plan, holds it, and approves better ones."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jrcas.v1.plan_pb2 import Plan
from jrcasd.control.controller import Controller
from jrcasd.control.errors import NotFoundError, NotNowError, StaleError
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.formats.codec.plan import plan_message
from jrcasd.model.errors import InputError
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import InvalidPlanError
from tests.control.planners import Scripted, Shuffler
from tests.control.test_engine import assert_as_afresh
from tests.control.test_planning import pairs, serve
from tests.control.world import World, content
from tests.support import scenarios
from tests.support.changes import versions

DEMANDS = [scenarios.demand("n0", "n8"), scenarios.demand("n2", "n6")]
GRID = scenarios.grid(radios=2, channels=scenarios.channels(2), demands=DEMANDS)


def order(world, plan, repair=False, hold=True):
    controller = world.controller
    return controller.steering.apply(plan, "chosen", controller.revision, repair, hold)


def apply(world, plan, **how):
    """The record, or the error."""
    placed = order(world, plan, **how)
    world.settle()
    return placed.answer


def approve(world, proposal):
    placed = world.controller.steering.approve(proposal, world.controller.revision)
    world.settle()
    return placed.answer


def poor_plan(mesh=GRID, seed=1):
    network = scenarios.network(mesh)
    return plan_message(network, Shuffler(seed).make(network))


def substance(plan):
    cells = {
        (g.source, g.target, g.channel, g.source_radio, g.target_radio, slot)
        for g in plan.grants
        for slot in g.slots
    }
    return cells, {r.demand: [(p.nodes[:], p.rate_mbps) for p in r.paths] for r in plan.routes}


def cut(world, plan):
    """Takes away the first hop of the plan's first path."""
    hop = set(plan.routes[0].paths[0].nodes[:2])
    links = [each for each in GRID["links"] if {each["source"], each["target"]} != hop]
    world.apply(GRID | {"links": links})


def senders(plan):
    return [grant.source for grant in plan.grants]


@pytest.fixture
def world():
    return World(GRID, Replanner()).start_all()


@pytest.fixture
def asking(world):
    """A poor plan is in force, and proposal 1 waits."""
    world.controller.steering.require_approval(True)
    apply(world, poor_plan(), hold=False)
    assert world.status.proposal.id == 1
    return world


def scripted(count=4):
    """One of the pairs is served, approval is on, and the searches have yet to run."""
    world = World(pairs(count), serve(Scripted(), 1), search_seconds=10)
    world.controller.steering.require_approval(True)
    world.plan()
    return world


# Going back, and applying


def test_an_earlier_plan_comes_back_as_a_new_version_and_stays(world):
    first = world.published
    record = apply(world, poor_plan())
    assert (record.version, record.cause) == (first.version + 1, "chosen")
    assert substance(world.published) == substance(poor_plan())
    assert world.published.summary.value < 0.9 * first.summary.value
    assert world.controller.publisher.due_at == math.inf
    apply(world, world.controller.publisher.history.plan(first.version))
    assert substance(world.published) == substance(first)
    assert (world.published.version, world.status.hold_cause) == (first.version + 2, "chosen")
    world.assert_plan_in_force()


def test_without_a_hold_the_search_replaces_it(world):
    world.controller.steering.hold("asked")
    record = apply(world, poor_plan(), hold=False)
    assert world.published.summary.value > record.summary.value
    assert not world.status.hold_cause


def test_what_a_plan_says_of_itself_is_not_believed(world):
    plan, bound = poor_plan(), world.published.summary.upper_bound
    honest = apply(world, plan).summary
    plan.summary.min_share, plan.summary.upper_bound, plan.version = 1, 1e-3, 99
    plan.routes[0].unserved_reason = "made up"
    record = apply(world, plan)
    assert (record.summary, record.version, record.unserved_demands) == (honest, 3, 0)
    assert honest.upper_bound == bound
    assert world.published.routes[0].worst_delay_ms > 0


def test_a_plan_that_does_not_fit_changes_nothing(world):
    before, saved, colliding = world.published, dict(world.records), poor_plan()
    colliding.grants[0].slots[:] = range(colliding.frame.slots)
    error = apply(world, colliding)
    assert isinstance(error, InputError) and "slot" in str(error)
    assert (world.published, world.records) == (before, saved)
    cut(world, before)
    assert_as_afresh(world.settle())


def test_a_plan_is_judged_by_a_change_that_has_no_repair_yet(world):
    old = world.published
    cut(world, old)
    assert "the scenario has no such link" in str(apply(world, old))
    assert not world.status.hold_cause


def test_a_plan_repaired_to_fit_keeps_most_of_its_cells_and_serves_all(world):
    old = poor_plan()
    cut(world, old)
    record = apply(world, old, repair=True)
    assert (record.cause, record.unserved_demands) == ("chosen, repaired to fit", 0)
    had, has = substance(old)[0], substance(world.published)[0]
    assert len(had & has) > len(had) / 2
    assert_as_afresh(world)
    assert apply(world, world.published, repair=True).cause == "chosen"


def test_a_plan_whose_only_path_is_cut_is_repaired_too(world):
    old = poor_plan(GRID | {"demands": DEMANDS[:1]})
    cut(world, old)
    assert 'no route for demand "n2-n6"' in str(apply(world, old)).replace("'", '"')
    assert apply(world, old, repair=True).unserved_demands == 0


def test_no_repair_makes_a_plan_of_another_mesh_or_frame(world):
    foreign = poor_plan(pairs(2) | {"frame": {"slots": world.published.frame.slots}})
    assert "none of the plan's cells" in str(apply(world, foreign, repair=True))
    other = poor_plan(GRID | {"frame": {"slots": 7}})
    assert "the plan has 7 slots" in str(apply(world, other, repair=True))


def damage(plan, rng):
    for grant in plan.grants:
        if rng.random() < 0.2:
            grant.slots.append(rng.choice([0, 1, 2, 2**32 - 1]))
        if rng.random() < 0.1:
            field = rng.choice(["source_radio", "target_radio", "channel"])
            setattr(grant, field, rng.choice([0, 1, 2**32 - 1]))
    if plan.grants and rng.random() < 0.3:
        plan.grants.append(rng.choice(plan.grants))
    names = [name for grant in plan.grants for name in (grant.source, grant.target)] + ["?"]
    for route in plan.routes:
        if rng.random() < 0.2:
            nodes = rng.choices(names, k=rng.randrange(4))
            route.paths.add(nodes=nodes, rate_mbps=rng.choice([0, 1, 1e300]))
        if route.paths and rng.random() < 0.2:
            route.paths.append(route.paths[0])
            route.rate_mbps *= rng.choice([0, 2, 1e300])


@pytest.mark.slow
@settings(max_examples=40)
@given(scenarios.small_scenarios(), st.randoms(use_true_random=True))
def test_any_plan_on_any_mesh_is_refused_or_valid_and_can_be_repaired_later(fields, rng):
    world, plans = World(planner=Replanner()), []
    for version in versions(fields, rng):
        world.apply(version)
        assert_as_afresh(world.settle())
        before = world.published
        plans += [before, poor_plan(version, rng.random())]
        plan = Plan.FromString(rng.choice(plans).SerializeToString())
        if rng.random() < 0.4:
            damage(plan, rng)
        answer = apply(world, plan, repair=rng.random() < 0.7)
        if isinstance(answer, InputError):
            assert world.published == before
        elif answer.cause == "chosen":
            assert substance(world.published)[0] == substance(plan)[0]
        assert_as_afresh(world)


def test_an_order_does_not_wait_for_the_search_or_pass_another():
    world = World(pairs(2), serve(Scripted(), 2), search_seconds=10)
    world.plan()
    world.background.is_slow, publisher = True, world.controller.publisher
    search, placed = publisher.next_job(world.now), order(world, world.published)
    assert publisher.stop_waiting_at <= world.now
    with pytest.raises(NotNowError):
        order(world, world.published)
    world.finish(search)
    assert world.plan().kind == "apply" and placed.answer.version == 2


def test_a_planner_that_fails_ends_the_order_and_holds_nothing(world):
    placed, publisher = order(world, poor_plan()), world.controller.publisher
    assert publisher.next_job(world.now).kind == "apply"
    publisher.fail("boom", world.now)
    assert "boom" in str(placed.answer) and not world.settle().status.hold_cause
    assert apply(world, poor_plan()).version == 2
    assert not world.status.planner_error


# Holding


@pytest.mark.parametrize("new_epoch", [False, True])
def test_a_held_plan_is_repaired_and_never_searched_until_it_is_released(world, new_epoch):
    apply(world, poor_plan())
    world.restart(new_epoch)
    world.jobs = []
    cut(world, world.settle().published)
    held = world.settle().published
    assert world.jobs == ["adopt", "repair"]
    assert all(route.rate_mbps for route in held.routes)
    world.controller.steering.release()
    world.step()
    world.restart(new_epoch)
    assert world.settle().published.summary.value > held.summary.value


@pytest.mark.parametrize("switch", ["hold", "require_approval"])
def test_a_search_that_ends_just_too_late_publishes_nothing(switch):
    world = World(pairs(2), serve(Scripted(), 1), search_seconds=10)
    world.plan()
    search = world.controller.publisher.next_job(world.now)
    getattr(world.controller.steering, switch)("asked" if switch == "hold" else True)
    serve(world.planner, 2)
    world.finish(search)
    assert senders(world.settle().published) == ["a0"]
    assert world.status.HasField("proposal") == (switch == "require_approval")


def test_a_restored_plan_is_held_as_it_was(world):
    apply(world, poor_plan())
    backup = {key: value for key, value in world.records.items() if key != "plan-hold"}
    world.controller.steering.release()
    later = world.settle().published
    present = {k: v for k, v in world.records.items() if k.startswith(("rollout/", "counter/"))}
    world.records = backup | present
    world.controller = Controller(world.rules, world.records, 2, world.now, is_restored=True)
    world.step()
    world.restart(new_epoch=True)
    assert substance(world.settle().published) == substance(poor_plan())
    assert world.published.version == later.version + 1
    assert world.status.hold_cause == "backup restored"


# Approving


def test_a_proposal_waits_and_its_figures_come_true(asking):
    world, proposal, before = asking, asking.status.proposal, asking.published
    proposed = world.controller.steering.proposed_plan(1).plan
    assert substance(before) == substance(poor_plan())
    assert proposal.in_force == before.summary
    record = approve(world, 1)
    after = world.controller.publisher.history.plan(record.version)
    assert (record.cause, substance(after)) == ("proposal 1 approved", substance(proposed))
    assert record.summary.value == pytest.approx(proposal.summary.value)
    assert record.summary.value > before.summary.value
    assert record.cells_added == proposal.cells_added > 0
    assert record.cells_removed == proposal.cells_removed
    old, new = (node_tables(world.scenario, plan) for plan in (before, after))
    assert proposal.tables_changed == sum(content(old[n]) != content(new[n]) for n in old)
    assert world.status.approval_required and not world.status.hold_cause
    world.assert_plan_in_force()
    with pytest.raises(NotFoundError):
        approve(world, 1)


def test_a_proposal_names_the_demands_that_lose():
    world = scripted()
    world.planner.script("a1>b1@0 a2>b2@0", a1="a1 b1", a2="a2 b2")
    proposal = world.settle().status.proposal
    assert (proposal.id, proposal.tables_changed, proposal.demands_losing) == (1, 6, 1)
    assert [(x.demand, x.from_mbps, x.to_mbps) for x in proposal.losses] == [("a0", 0.1, 0)]


def test_only_a_still_better_plan_replaces_a_proposal_or_follows_a_rejection():
    world = scripted()
    steering = world.controller.steering
    for count, proposal in (2, 1), (2, 1), (3, 2):
        serve(world.planner, count)
        assert world.plan().kind == "improve" and world.status.proposal.id == proposal
    with pytest.raises(NotFoundError, match="proposal 2 does"):
        approve(world, 1)
    steering.reject(2)
    for count, proposal in (3, 0), (2, 0), (4, 3):
        world.controller.publisher.pacing.search_again()
        serve(world.planner, count)
        assert world.settle().status.proposal.id == proposal
    assert world.published.version == 1


def test_a_proposal_keeps_its_id_through_a_change_and_gets_new_figures(asking):
    asking.apply(GRID | {"links": [each | {"capacityMbps": 9.9} for each in GRID["links"]]})
    asking.controller.publisher.pacing.search_again()
    asking.plan()
    old = asking.status.proposal
    asking.controller.publisher.pacing.search_again()
    new = asking.settle().status.proposal
    assert (new.id, new.revision) == (old.id, old.revision + 1)
    assert new.in_force == asking.published.summary and new.summary.value < old.summary.value
    assert approve(asking, 1).cause == "proposal 1 approved"


def test_an_overtaken_proposal_is_repaired_before_it_is_published(asking):
    cut(asking, asking.controller.steering.proposed_plan(1).plan)
    record = approve(asking, 1)
    assert (record.cause, record.unserved_demands) == ("proposal 1 approved, repaired to fit", 0)
    assert_as_afresh(asking)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"demands": [each | {"rateMbps": 1e-3} for each in GRID["demands"]]}, "no better"),
        ({"frame": {"slots": 7}}, "frame or the policy has changed"),
    ],
)
def test_an_overtaken_proposal_that_is_no_gain_is_refused(asking, change, why):
    asking.apply(GRID | change)
    error = approve(asking, 1)
    assert isinstance(error, StaleError) and why in str(error)
    assert asking.status.proposal.id != 1
    assert asking.controller.publisher.published.record.cause == "scenario applied"


def test_a_wrong_plan_is_never_proposed():
    world = scripted()
    world.planner.script("a0>b0@0", a0="a0 b0", a1="a1 b1")
    with pytest.raises(InvalidPlanError):
        world.plan()


@pytest.mark.parametrize("new_epoch", [False, True])
def test_after_a_restart_the_proposal_is_found_again_under_a_new_id(asking, new_epoch):
    before = asking.published
    asking.restart(new_epoch)
    with pytest.raises(NotFoundError):
        approve(asking, 1)
    assert asking.settle().status.proposal.id == 2
    assert substance(asking.published) == substance(before)


def test_a_hold_withdraws_the_proposal_and_the_end_of_approval_publishes_a_better_plan(asking):
    steering, before = asking.controller.steering, asking.published
    steering.hold("asked")
    assert not asking.settle().status.HasField("proposal")
    steering.release()
    assert asking.settle().status.proposal.id == 2
    steering.require_approval(False)
    assert asking.settle().published.summary.value > before.summary.value
    assert not asking.status.HasField("proposal")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_in_any_order_no_better_plan_passes_a_hold_or_approval(seed):
    """The planner's search moves every cell, and often finds a gain."""
    rng, world = random.Random(seed), World(GRID, Shuffler(seed), search_seconds=10).start_all()
    for _ in range(80):
        controller, status = world.controller, world.status
        steering, publisher = controller.steering, controller.publisher
        job = publisher.next_job(world.now + 1)
        act = rng.randrange(9)
        if act == 0:
            steering.hold("asked") if rng.random() < 0.3 else steering.release()
        elif act == 1:
            steering.require_approval(rng.random() < 0.8)
        elif act == 2:
            cut(world, poor_plan(seed=rng.random()))
        elif act == 3 and not steering.order:
            order(world, poor_plan(seed=rng.random()), repair=True, hold=rng.random() < 0.3)
        elif act in (4, 5) and status.proposal.id and not steering.order:
            steering.approve(status.proposal.id, controller.revision)
        version = publisher.history.version
        is_free = not (world.status.hold_cause or world.status.approval_required)
        if job and rng.random() < 0.05:
            publisher.fail("boom", world.now)
        elif job:
            world.finish(job)
            assert job.kind != "improve" or is_free or publisher.history.version == version
        world.now += 61
        world.step()
        if rng.random() < 0.05:
            world.restart(rng.random() < 0.5)
            world.connect(*world.agents)
    assert_as_afresh(world.settle())
    world.assert_plan_in_force()
    assert not world.controller.steering.order
