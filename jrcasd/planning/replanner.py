"""Plans for a network that keeps changing. Importing it loads no kernels."""

import time
from typing import TYPE_CHECKING

from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Algorithm
from jrcasd.planning import planners
from jrcasd.planning.options import Options

if TYPE_CHECKING:
    from jrcasd.planning.optimize.replanner import WarmPlanner


class Replanner:
    """Holds the plan in force. The paper's algorithms and naive plan each change afresh."""

    def __init__(self) -> None:
        self._in_force: tuple[Network, Plan] | None = None
        self._incumbent: WarmPlanner | None = None

    def adopt(self, network: Network, plan: Plan) -> None:
        self._in_force = network, plan

    def repair(self, network: Network, options: Options) -> Plan:
        """A plan close to the one in force, which it replaces. From scratch if there is none."""
        planners.check_supported(network)
        if network.policy.algorithm is Algorithm.OPTIMIZE:
            started = time.monotonic()
            plan = self._warm().repair(self._in_force, network, options)
            plan = planners.finished(network, plan, started)
        else:
            plan = planners.plan(network, options)
        self.adopt(network, plan)
        return plan

    def improve(self, options: Options) -> Plan:
        """Search on from the plan in force. The caller adopts what it publishes."""
        assert self._in_force, "there is no plan to improve"
        (network, plan), started = self._in_force, time.monotonic()
        if network.policy.algorithm is not Algorithm.OPTIMIZE:
            return plan
        best = self._warm().improve(network, plan, options)
        return plan if options.should_stop() else planners.finished(network, best, started)

    def _warm(self) -> "WarmPlanner":
        from jrcasd.planning.optimize.replanner import WarmPlanner

        self._incumbent = self._incumbent or WarmPlanner()
        return self._incumbent
