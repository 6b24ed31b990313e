"""What limits the objective or one demand, and which upgrades a plan confirms."""

from copy import deepcopy

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.scenario_pb2 import LinkRef
from jrcasd.formats.codec.enums import OBJECTIVE_NUMBERS
from jrcasd.formats.codec.plan import missed_guarantees
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.text.wording import check_known
from jrcasd.insight import words
from jrcasd.insight.explain.bottlenecks import Bottleneck
from jrcasd.insight.explain.diagnosis import diagnose_demand, diagnose_objective
from jrcasd.insight.explain.unprotected import unprotected
from jrcasd.insight.explain.upgrade import Upgrade
from jrcasd.insight.situation import Situation
from jrcasd.insight.trials import Trials
from jrcasd.model.errors import InputError
from jrcasd.model.network import Network
from jrcasd.planning.options import Options

PRICING_PART = 0.25  # of the time limit
BASELINE_SEEDS = (1, 2)
MOST_TRIED = 10
LEAST_GAIN = 0.01
AS_GOOD = 0.9  # what one demand gains in a worse plan than this may be taken from the others
EASIEST_FIRST = (
    *(pb.UPGRADE_KIND_FRAME, pb.UPGRADE_KIND_TABLE, pb.UPGRADE_KIND_CHANNEL, pb.UPGRADE_KIND_RADIO),
    *(pb.UPGRADE_KIND_LINK_RATE, pb.UPGRADE_KIND_CABLE, pb.UPGRADE_KIND_GATEWAY),
)


def explain(
    request: pb.ExplainRequest, situation: Situation, options: Options
) -> pb.ExplainResponse:
    network, trials = situation.network, Trials(situation, options)
    pricing = trials.options(PRICING_PART * trials.seconds_left)
    if request.demand:
        check_known("demand", "demand", request.demand, network.demands.ids)
        demand = network.demands.ids.index(request.demand)
        value = situation.plan.routes[demand].rate_mbps
        diagnosis = diagnose_demand(situation, demand, pricing)
    else:
        demand, value = None, situation.plan.summary.value
        diagnosis = diagnose_objective(situation, pricing)
    response = pb.ExplainResponse(
        objective=OBJECTIVE_NUMBERS[network.policy.objective],
        demand=request.demand,
        value=value,
        fractional_value=diagnosis.fractional_value,
        baseline_value=value,
        bottlenecks=[_bottleneck_message(network, found) for found in diagnosis.bottlenecks],
    )
    missed = missed_guarantees(network, situation.plan)
    response.missed_guarantees.extend(m for m in missed if request.demand in ("", m.demand))
    if network.policy.protect or any(route.backups for route in situation.plan.routes):
        response.unprotected.extend(unprotected(network, situation.plan, demand))
    if diagnosis.upgrades:
        _try_upgrades(response, situation, trials, diagnosis.upgrades[:MOST_TRIED], demand)
    response.verdict = " ".join([*_warning(response), diagnosis.verdict, *_advice(response)])
    return response


def _try_upgrades(
    response: pb.ExplainResponse,
    situation: Situation,
    trials: Trials,
    upgrades: list[Upgrade],
    demand: int | None,
) -> None:
    """The unchanged mesh gets the same search, so that no upgrade is credited with its gain."""
    seconds = trials.seconds_each(len(upgrades) + len(BASELINE_SEEDS))

    missed = len(missed_guarantees(situation.network, situation.plan))

    def planned(network: Network, seed: int) -> float:
        if demand is None:
            plan = trials.settle(network, seconds, seed)[1]
            # What is gained by giving up a guarantee is no gain.
            if len(missed_guarantees(network, plan)) > missed:
                return min(plan.summary.value, response.value)
            return plan.summary.value
        # A search from the plan in force may move nothing unless the objective gains by it.
        plans = [trials.settle(network, seconds / 2, seed)[1]]
        fresh = trials.afresh(network, seconds / 2, seed)
        if fresh.summary.value >= AS_GOOD * plans[0].summary.value:
            plans.append(fresh)
        return max(plan.routes[demand].rate_mbps for plan in plans)

    baselines = [planned(situation.network, seed) for seed in BASELINE_SEEDS]
    baseline = response.baseline_value = max(response.value, *baselines)
    response.noise = max(baselines) - min(baselines)
    for at, upgrade in enumerate(upgrades):
        if at and trials.seconds_left <= 0:
            response.untried_upgrades = len(upgrades) - at
            break
        scenario = deepcopy(situation.scenario)
        upgrade.apply(scenario)
        try:
            value = planned(network_of(scenario), BASELINE_SEEDS[0])
        except InputError:  # past a limit, or more than the policy's algorithm can plan
            continue
        confirmed = value - baseline > max(response.noise, LEAST_GAIN * baseline)
        (response.upgrades if confirmed else response.unconfirmed_upgrades).add(
            kind=upgrade.kind,
            description=upgrade.description,
            value=value,
            gain=value / baseline - 1 if baseline else None,
            nodes=[situation.network.nodes.ids[node] for node in upgrade.nodes],
        )
    response.upgrades.sort(key=lambda up: (-float(f"{up.value:.6g}"), EASIEST_FIRST.index(up.kind)))


def _warning(response: pb.ExplainResponse) -> list[str]:
    names = [each.demand for each in response.missed_guarantees]
    return [f"The plan misses the guarantee of {words.listed(names)}."] if names else []


def _advice(response: pb.ExplainResponse) -> list[str]:
    sentences = []
    if not response.demand and response.baseline_value > (1 + LEAST_GAIN) * response.value:
        sentences.append("A longer search alone does better than this plan.")
    if response.upgrades:
        best = response.upgrades[0]
        gain = f": {best.gain:+.0%}" if best.HasField("gain") else ""
        sentences.append(f"The best upgrade found is {best.description}{gain}.")
    elif response.unconfirmed_upgrades:
        sentences.append("No upgrade showed a clear gain in the time that it was planned for.")
    return sentences


def _bottleneck_message(network: Network, found: Bottleneck) -> pb.Bottleneck:
    keys = (network.link_keys[link] for link in found.links)
    return pb.Bottleneck(
        kind=pb.BottleneckKind.Value(f"BOTTLENECK_KIND_{found.kind.name}"),
        description=found.description,
        weight=found.weight,
        nodes=[network.nodes.ids[node] for node in found.nodes],
        links=[LinkRef(source=start, target=end, flavor=flavor) for start, end, flavor in keys],
    )
