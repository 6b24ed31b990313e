"""How long a packet needs to get through the frame, and how to shorten that.

Importing this loads no kernels.
"""

from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Schedule
from jrcasd.planning.delay.measure import with_delays
from jrcasd.planning.options import Options

__all__ = ["cut_delay", "with_delays"]


def cut_delay(
    network: Network,
    plan: Plan,
    options: Options,
    in_force: Schedule | None = None,
    may_add_cells: bool = False,
) -> Plan:
    """The plan with the same paths and rates, in slots that make its packets wait less.

    Most cells move, but none that is `in_force`. It does a bounded amount of work,
    and less once `options` says to stop or its time limit, counted from this call, has passed.
    """
    from jrcasd.planning.delay.search import shortened

    return shortened(network, plan, options, in_force, may_add_cells)
