"""The guarantees that a node gets for its own demands, where its word is not taken alone."""

from collections.abc import Callable

from jrcas.v1.scenario_pb2 import Demand
from jrcasd.control.rules import Rules
from jrcasd.formats.text.wording import shown

_ROUNDING = 1 + 1e-9


def limit_guarantees(demands: list[Demand], rules: Rules, note: Callable[[str], None]) -> None:
    """By priority, each whole or not at all. A delay limit alone counts with the whole rate."""
    most_mbps, used_mbps = rules.max_reported_guaranteed_mbps, 0.0
    for demand in sorted(demands, key=lambda demand: -demand.priority):
        if demand.guaranteed_mbps or demand.HasField("max_delay_ms"):
            mbps = demand.guaranteed_mbps or demand.rate_mbps
            if most_mbps and used_mbps + mbps <= most_mbps * _ROUNDING:
                used_mbps += mbps
            else:
                demand.ClearField("max_delay_ms")
                demand.guaranteed_mbps = demand.priority = 0
                allowed = f"--max-reported-guaranteed-mbps allows it {most_mbps:g} Mb/s in all"
                note(f"the guarantee of demand {shown(demand.id)} is left out: {allowed}")
        if demand.priority > rules.max_reported_priority:
            demand.priority = rules.max_reported_priority
            allowed = f"{demand.priority}, as --max-reported-priority allows"
            note(f"the priority of demand {shown(demand.id)} is cut to {allowed}")
