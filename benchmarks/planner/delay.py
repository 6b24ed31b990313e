"""What ordering and spreading the slots gains, as planned and in the emulator's medium."""

import time
from statistics import fmean

from benchmarks.record import Figures
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.emulation.air import EmulatedAir
from jrcasd.emulation.medium import play
from jrcasd.formats.codec.plan import plan_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning.delay import cut_delay, with_delays
from jrcasd.planning.optimize import planner
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.warm_up import warm_up_search
from jrcasd.verify import require_valid

HALF_LOAD = 0.5


def run(scenario: Scenario, options: Options) -> Figures:
    warm_up_search()
    network = network_of(scenario)
    before = with_delays(network, planner.search_from(Problem(network), None, None, options)[0])
    started = time.monotonic()
    after = cut_delay(network, before, options)
    return {
        "seconds": time.monotonic() - started,
        "before": _delays(scenario, network, before),
        "after": _delays(scenario, network, after),
    }


def _delays(scenario: Scenario, network: Network, plan: Plan) -> Figures:
    """Means over the demands that cross a radio link."""
    require_valid(network, plan)
    message = plan_message(network, plan)
    tables = node_tables(scenario, message)
    air = EmulatedAir(network, tables.values())
    half, full = (play(air, message, 3, load) for load in (HALF_LOAD, 1.0))
    on_air = [at for at, route in enumerate(plan.routes) if route.worst_delay_ms]
    return {
        "worst_ms": fmean(plan.routes[at].worst_delay_ms for at in on_air),
        "half_load_ms": fmean(half.demands[at].mean_delay_ms for at in on_air),
        "full_load_ms": fmean(full.demands[at].mean_delay_ms for at in on_air),
        "delivered_mbps": full.delivered_mbps,
        "collisions": len(full.collisions),
    }
