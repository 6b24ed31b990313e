"""Guaranteed traffic in the medium, while everything else overloads."""

from functools import partial

import pytest

from jrcas.v1.plan_pb2 import Plan
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.emulation.air import EmulatedAir
from jrcasd.emulation.medium import play
from jrcasd.emulation.overload import under_overload
from jrcasd.formats.codec.scenario import network_of
from tests.support.scenarios import chain, demand, scenario


def sharing_two_hops(*asked):
    """Each demand gets its whole rate, of the 2.5 Mb/s that the hops carry."""
    demands = [demand("n0", "n2", **each) for each in asked]
    mesh = scenario(chain(3, frame={"slots": 4, "slotMicroseconds": 1000}, demands=demands))
    plan = Plan(frame=mesh.frame)
    for hop in 0, 1:
        plan.grants.add(source=f"n{hop}", target=f"n{hop + 1}", channel=1, slots=[hop])
    for each in mesh.demands:
        route = plan.routes.add(demand=each.id, rate_mbps=each.rate_mbps)
        route.paths.add(nodes=["n0", "n1", "n2"], rate_mbps=each.rate_mbps)
    return mesh, plan, node_tables(mesh, plan)


def player(mesh, tables):
    return partial(play, EmulatedAir(network_of(mesh), tables.values()))


def test_a_call_keeps_rate_and_delay_only_if_the_tables_say_that_it_is_guaranteed():
    call = {"id": "call", "rate": 0.064, "guaranteedMbps": 0.064, "maxDelayMs": 6}
    mesh, plan, tables = sharing_two_hops(call, {"id": "bulk", "rate": 2.436})
    [kept] = under_overload(mesh.demands, plan, player(mesh, tables))
    assert kept.is_kept and (kept.delivered_mbps, kept.peak_delay_ms) == pytest.approx((0.064, 6))
    for table in tables.values():
        table.forwarding[0].guaranteed_mbps = 0
    [lost] = under_overload(mesh.demands, plan, player(mesh, tables))
    assert not lost.is_kept and lost.delivered_mbps < 0.032 and lost.peak_delay_ms > 6


def test_a_demand_that_exceeds_its_guarantee_takes_nothing_from_a_lower_one():
    greedy = {"id": "greedy", "rate": 1.5, "guaranteedMbps": 1, "priority": 9}
    mesh, plan, tables = sharing_two_hops(greedy, {"id": "meek", "rate": 1, "guaranteedMbps": 1})
    plan.routes[0].rate_mbps = plan.routes[0].paths[0].rate_mbps = 50
    rates = [each.delivered_mbps for each in player(mesh, tables)(plan).demands]
    assert rates == pytest.approx([1.5, 1], rel=0.01)


def test_where_guarantees_do_not_fit_the_higher_priority_gets_through():
    low = {"id": "low", "rate": 2, "guaranteedMbps": 2}
    mesh, plan, tables = sharing_two_hops(low, low | {"id": "high", "priority": 1})
    results = under_overload(mesh.demands, plan, player(mesh, tables))
    assert [each.delivered_mbps for each in results] == pytest.approx([0.5, 2])


def test_a_missed_guarantee_is_ordinary_traffic():
    mesh, plan, _ = sharing_two_hops({"rate": 1, "guaranteedMbps": 1, "priority": 3})
    plan.routes[0].guarantee_missed = "too late"
    [entry] = node_tables(mesh, plan)["n1"].forwarding
    assert (entry.guaranteed_mbps, entry.priority) == (0, 0)
