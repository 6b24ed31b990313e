"""Takes in a plan that was not made for today's network: as it is, or repaired to fit.

Such a plan can be wrong in any way, so no kernel sees it before the verifier has.
"""

from dataclasses import replace

import numpy as np

from jrcas.v1 import plan_pb2 as pb
from jrcasd.control.publishing.jobs import Choice
from jrcasd.engine.improver import is_gain
from jrcasd.engine.pinning.replanner import PinnedReplanner
from jrcasd.engine.resident_scenario import ResidentScenario
from jrcasd.engine.trim import on_free_radios, trim
from jrcasd.formats.codec.plan import plan_of
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.errors import InputError, Violation, refusal
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning.assemble import routes_of, summary_of, value_of, with_bound_of
from jrcasd.planning.delay import with_delays
from jrcasd.planning.missed_guarantees import missed_priorities, with_guarantees
from jrcasd.planning.problem import Problem
from jrcasd.planning.replanner import carried_over
from jrcasd.verify import find_faults


def fitted(
    choice: Choice,
    scenario: ResidentScenario,
    in_force: Plan,
    missed: list[int],
    replanner: PinnedReplanner,
) -> tuple[Plan, bool]:
    """A valid plan, and whether that took a repair. Raises InputError with the reasons.

    `missed` has the `missed_priorities` of the plan in force.
    """
    network, message, then = scenario.network, pb.Plan.FromString(choice.plan), choice.proposed_for
    if then and not scenario.is_of(then):
        plan = _caught_up(network_of(then.scenario()), message, network)
        plan, is_repaired = replanner.around(network, plan), True
        old, new = (replanner.to_compare(network, each) for each in (in_force, plan))
        has = missed_priorities(network, new)
        if has > missed or (has == missed and not is_gain(network.policy.objective, old, new, 0.0)):
            raise refusal("", "repaired for today's mesh, it is no better than the plan in force")
    else:
        try:
            plan, is_repaired = _as_it_is(network, message), False
        except InputError:
            if not choice.may_repair:
                raise
            plan, is_repaired = _repaired(network, message), True
        if not replanner.agrees(network, plan):
            if not (choice.may_repair or then):
                names = ", ".join(sorted(replanner.pinned.nodes))
                raise refusal("", f"the plan does not fit the tables of pinned nodes: {names}")
            plan, is_repaired = replanner.around(network, plan), True
    return with_bound_of(in_force, plan), is_repaired


def _as_it_is(network: Network, message: pb.Plan) -> Plan:
    """Its cells, paths and rates. What it says of itself is worked out anew."""
    problem, plan = Problem(network), plan_of(network, message)
    granted = np.array([route.rate_mbps for route in plan.routes], float)
    all_asked = value_of(problem, network.demands.rate_mbps * problem.routable)
    with np.errstate(over="ignore"):
        summary = summary_of(problem, granted, all_asked)
    summary = replace(summary, algorithm=plan.summary.algorithm)
    _verified(network, replace(plan, summary=summary))
    unserved = routes_of(problem, {}, granted, np.flatnonzero(granted == 0))
    routes = tuple(
        unserved.get(at) or replace(route, unserved_reason="", limited_reason="")
        for at, route in enumerate(plan.routes)
    )
    plan = replace(plan, routes=routes, summary=summary)
    return plan if network.is_contended else with_guarantees(network, with_delays(network, plan))


def _repaired(network: Network, message: pb.Plan) -> Plan:
    """Leaves out what does not fit, and routes anew what has lost by that."""
    plan = plan_of(network, _known_part(network, message))
    if plan.frame.slots != network.frame.slots and not network.is_contended:
        counts = f"the plan has {plan.frame.slots} slots, the scenario {network.frame.slots}"
        raise refusal("frame", f"{counts}, and no repair can mend that")
    sound = replace(plan, schedule=on_free_radios(network, plan.schedule))
    rest = trim(network, sound, network)
    rest = _verified(network, rest if network.is_contended else with_delays(network, rest))
    if not (len(rest.schedule) or any(route.paths for route in rest.routes)):
        raise refusal("", "none of the plan's cells or paths is left in today's mesh")
    asked = (network.demands.rate_mbps * Problem(network).routable).tolist()
    owed = tuple(
        replace(left, rate_mbps=min(had.rate_mbps, most))
        for left, had, most in zip(rest.routes, plan.routes, asked, strict=True)
    )
    return _verified(network, carried_over(network, replace(rest, routes=owed), network) or rest)


def _caught_up(old: Network, message: pb.Plan, network: Network) -> Plan:
    """A valid plan for `old`, repaired for the changes since."""
    if plan := carried_over(old, plan_of(old, message), network):
        return _verified(network, plan)
    raise refusal("", "the frame or the policy has changed since the plan was made")


def _verified(network: Network, plan: Plan) -> Plan:
    if faults := find_faults(network, plan):
        raise InputError(*(Violation("", str(fault)) for fault in faults))
    return plan


def _known_part(network: Network, message: pb.Plan) -> pb.Plan:
    """Without what names something that the network lacks, and with a route for each demand."""
    known, nodes = pb.Plan(frame=message.frame), network.nodes.index.keys()
    known.grants.extend(
        grant
        for grant in message.grants
        if (grant.source, grant.target, grant.flavor) in network.link_index
        and grant.channel in network.channel_ids
    )
    routes = {route.demand: route for route in message.routes}
    for demand in network.demands.ids:
        route = routes.get(demand) or pb.Route()
        paths = [
            path
            for path in route.paths
            if path.rate_mbps and 0 < len(path.nodes) == len(nodes & set(path.nodes))
        ]
        backups = [each for each in route.backups if {each.node, each.next_hop} <= nodes]
        known.routes.add(demand=demand, rate_mbps=route.rate_mbps, paths=paths, backups=backups)
    return known
