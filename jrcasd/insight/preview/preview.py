"""The plan for a changed scenario, beside the one in force."""

import math
from copy import deepcopy

import numpy as np

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.scenario_pb2 import Scenario
from jrcas.v1.status_pb2 import MissedGuarantee
from jrcasd.formats.codec.plan import missed_guarantees, plan_message, summary_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.text.wording import check_known, link_label, shown
from jrcasd.formats.validation.parts import check_demands
from jrcasd.insight.preview.outages import links_between, without
from jrcasd.insight.situation import Situation
from jrcasd.insight.trials import Trials
from jrcasd.model.errors import refusal
from jrcasd.model.network import GATEWAY_ID, Network
from jrcasd.model.plan import Plan
from jrcasd.planning.options import Options

SAME_RATE = 1e-6


def preview(
    request: pb.PreviewRequest, situation: Situation, options: Options
) -> pb.PreviewResponse:
    changed = _changed_network(request, situation)
    trials = Trials(situation, options)
    seconds = trials.seconds_left / 2
    repaired, settled = trials.settle(changed, seconds)
    _, baseline = trials.settle(situation.network, seconds)
    cells = _cells(situation.network, situation.plan)
    missed = _newly_missed(situation, changed, settled)
    return pb.PreviewResponse(
        guarantees_fit=not missed if changed.demands.has_guarantee.any() else None,
        missed_guarantees=missed,
        in_force=summary_message(situation.plan.summary),
        baseline=summary_message(baseline.summary),
        repaired=summary_message(repaired.summary),
        settled=summary_message(settled.summary),
        cells=len(cells),
        cells_are_tunings=situation.network.is_contended,
        cells_moved_by_repair=_moved(cells, changed, repaired),
        cells_moved=_moved(cells, changed, settled),
        demands=_rate_changes(situation, changed, settled),
        plan=plan_message(changed, settled) if request.include_plan else None,
    )


def _changed_network(request: pb.PreviewRequest, situation: Situation) -> Network:
    network = situation.network
    if request.HasField("scenario") or request.with_demands:
        network = network_of(_changed_scenario(request, situation))

    def node(field: str, name: str) -> int:
        check_known(field, "node", name, network.nodes.index)
        return network.nodes.index[name]

    nodes = [node(f"withoutNodes[{at}]", name) for at, name in enumerate(request.without_nodes)]
    lost, flavors = np.zeros(len(network.links), bool), np.array(network.links.flavor, object)
    for at, link in enumerate(request.without_links):
        field = f"withoutLinks[{at}]"
        ends = node(f"{field}.source", link.source), node(f"{field}.target", link.target)
        named = links_between(network, *ends)
        if link.flavor:
            named &= flavors == link.flavor
        if not named.any():
            raise refusal(field, f"no link {link_label(link.source, link.target, link.flavor)}")
        lost |= named
    return without(network, nodes, lost)


def _changed_scenario(request: pb.PreviewRequest, situation: Situation) -> Scenario:
    scenario = deepcopy(request.scenario if request.HasField("scenario") else situation.scenario)
    check_demands(request.with_demands, "withDemands", weighted=True)
    nodes, taken = {GATEWAY_ID, *(n.id for n in scenario.nodes)}, {d.id for d in scenario.demands}
    for at, demand in enumerate(request.with_demands):
        if demand.id in taken:
            raise refusal(f"withDemands[{at}].id", f"there is a demand {shown(demand.id)} already")
        check_known(f"withDemands[{at}].source", "node", demand.source, nodes)
        check_known(f"withDemands[{at}].target", "node", demand.target, nodes)
        if not (rate_mbps := demand.rate_mbps or demand.guaranteed_mbps):
            raise refusal(f"withDemands[{at}]", "needs rateMbps or guaranteedMbps")
        scenario.demands.append(demand)
        scenario.demands[-1].rate_mbps = rate_mbps
    return scenario


def _newly_missed(situation: Situation, changed: Network, plan: Plan) -> list[MissedGuarantee]:
    def terms(network: Network) -> dict[str, tuple[float, float]]:
        demands = network.demands
        limits = zip(demands.guaranteed_mbps.tolist(), demands.max_delay_ms.tolist(), strict=True)
        return dict(zip(demands.ids, limits, strict=True))

    before, after = terms(situation.network), terms(changed)
    missed_now = missed_guarantees(situation.network, situation.plan)
    known = {each.demand for each in missed_now if before[each.demand] == after.get(each.demand)}
    return [each for each in missed_guarantees(changed, plan) if each.demand not in known]


def _moved(cells: set[tuple[object, ...]], network: Network, plan: Plan) -> int:
    """A radio that a plan no longer names stays where it is."""
    new = _cells(network, plan)
    named = {each[:2] for each in new}
    return sum(not network.is_contended or each[:2] in named for each in cells - new)


def _cells(network: Network, plan: Plan) -> set[tuple[object, ...]]:
    if network.is_contended:
        return {(x.node, x.radio, x.channel) for x in plan_message(network, plan).tunings}
    cells = plan.schedule
    rows = zip(cells.link.tolist(), cells.slot.tolist(), cells.channel.tolist(), strict=True)
    return {(network.link_keys[link], slot, network.channel_ids[at]) for link, slot, at in rows}


def _rate_changes(situation: Situation, changed: Network, plan: Plan) -> list[pb.RateChange]:
    before = dict(zip(situation.network.demands.ids, situation.plan.routes, strict=True))
    after = dict(zip(changed.demands.ids, plan.routes, strict=True))
    changes = []
    for demand in before | after:
        old, new = before.get(demand), after.get(demand)
        if old and new and math.isclose(old.rate_mbps, new.rate_mbps, rel_tol=SAME_RATE):
            continue
        changes.append(
            pb.RateChange(
                demand=demand,
                before_mbps=old.rate_mbps if old else None,
                after_mbps=new.rate_mbps if new else None,
                unserved_reason=new.unserved_reason if new else "",
            )
        )
    return sorted(changes, key=_part_kept)


def _part_kept(change: pb.RateChange) -> float:
    if change.unserved_reason:
        return -1.0
    return change.after_mbps / change.before_mbps if change.before_mbps else math.inf
