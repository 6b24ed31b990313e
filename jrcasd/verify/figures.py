"""Whether a plan that is otherwise valid tells the truth about itself."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from jrcasd.model.arrays import Bools, Ints
from jrcasd.model.network import GATEWAY, Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Objective
from jrcasd.model.radio_model import Sinr
from jrcasd.verify.faults import Fault, FaultKind
from jrcasd.verify.keys import distinct
from jrcasd.verify.routes import ABSOLUTE_SLACK, above
from jrcasd.verify.sinr import Propagation

SUMMARY_SLACK = 1e-5


def faults(network: Network, plan: Plan) -> Iterator[Fault]:
    demands, summary, policy = network.demands, plan.summary, network.policy
    granted = np.array([route.rate_mbps for route in plan.routes], float)
    routable = _routable(network, plan)
    shares = granted[routable] / demands.rate_mbps[routable]
    throughput, min_share = float(granted.sum()), float(shares.min()) if len(shares) else 0.0
    value = {
        Objective.FAIR: min_share,
        Objective.THROUGHPUT: throughput,
        Objective.WEIGHTED: float((granted * demands.weight).sum()),
    }[policy.objective]
    for name, stated, actual in (
        ("throughputMbps", summary.throughput_mbps, throughput),
        ("minShare", summary.min_share, min_share),
        ("value", summary.value or value, value),  # a plan file may leave it out
    ):
        if not math.isclose(stated, actual, rel_tol=SUMMARY_SLACK, abs_tol=ABSOLUTE_SLACK):
            message = f"summary.{name} is {stated:.7g}, but the routes give {actual:.7g}"
            yield Fault(FaultKind.SUMMARY, message)
    if summary.upper_bound is not None and above(value, summary.upper_bound):
        message = (
            f"summary.upperBound is {summary.upper_bound:.7g}, but the plan reaches {value:.7g}"
        )
        yield Fault(FaultKind.SUMMARY, message)
    served = np.flatnonzero(routable & (granted != 0))
    if len(served):
        least, most = served[granted[served].argmin()], served[granted[served].argmax()]
        ratio = granted[least] / granted[most]
        if above(policy.fairness_ratio, ratio):
            yield Fault(
                FaultKind.FAIRNESS,
                f"demand {demands.ids[least]} gets {ratio:.7g} of the rate of demand "
                f"{demands.ids[most]}, but the fairness ratio is {policy.fairness_ratio:g}",
            )


def _routable(network: Network, plan: Plan) -> Bools:
    """A valid path shows that its demand is routable, so only the others need a search."""
    asking = network.demands.rate_mbps > 0
    routable = asking & np.array([bool(route.paths) for route in plan.routes], bool)
    doubtful = np.flatnonzero(asking & ~routable)
    if len(doubtful):
        routable[doubtful] = _connected(network, doubtful)
    return np.asarray(routable)


def _usable_links(network: Network) -> Bools:
    links, works = network.links, network.link_channels.any(axis=1)
    if isinstance(network.radio_model, Sinr):
        for way in (propagation := Propagation(network)).ways:
            works &= propagation.heard(np.arange(len(links)) + way, 0.0)
    return np.asarray((links.capacity_mbps > 0) & (links.wired | works))


def _connected(network: Network, demands: Ints) -> Bools:
    links, usable = network.links, _usable_links(network)
    gateways = np.flatnonzero(network.nodes.gateway)
    inlet, outlet = len(network.nodes), len(network.nodes) + 1  # "@gateway" as source, as target
    tail = np.r_[links.source[usable], np.full(len(gateways), inlet), gateways]
    head = np.r_[links.target[usable], gateways, np.full(len(gateways), outlet)]
    count, island = connected_components(_graph(tail, head, outlet + 1), connection="strong")
    between = _graph(island[tail], island[head], count)
    source, target = network.demands.source[demands], network.demands.target[demands]
    start = island[np.where(source == GATEWAY, inlet, source)]
    goal = island[np.where(target == GATEWAY, outlet, target)]
    connected = np.zeros(len(demands), bool)
    for origin in distinct(start):
        mine = start == origin
        reached = breadth_first_order(between, origin, return_predecessors=False)
        connected[mine] = np.isin(goal[mine], reached)
    return connected


def _graph(tail: Ints, head: Ints, size: int) -> csr_array:
    return csr_array((np.ones(len(tail)), (tail, head)), shape=(size, size))
