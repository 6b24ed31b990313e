"""Plans that are only tried. A repair starts from the plan in force, as a controller's would."""

import time
from dataclasses import replace

from jrcasd.insight.situation import Situation
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.planning.replanner import Replanner
from jrcasd.verify import require_valid

SHORTEST_SECONDS = 0.01
NODES_A_SECOND = 150  # a shorter trial would show the time limit and not the change
FEWEST_TRIALS = 3


class Trials:
    """All of one answer's planning, within the time limit of `options`. Every plan is verified."""

    def __init__(self, situation: Situation, options: Options) -> None:
        self._situation, self._options = situation, options
        self._deadline = time.monotonic() + options.time_limit_seconds
        self._replanner = Replanner()

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def seconds_each(self, wanted: int) -> float:
        """On a large mesh, fewer trials are made than wanted."""
        least = len(self._situation.network.nodes) / NODES_A_SECOND
        return max(self.seconds_left / wanted, min(least, self.seconds_left / FEWEST_TRIALS))

    def options(self, seconds: float, seed: int = 0) -> Options:
        return replace(self._options, time_limit_seconds=max(SHORTEST_SECONDS, seconds), seed=seed)

    def repair(self, network: Network, seconds: float, seed: int = 0) -> Plan:
        self._replanner.adopt(self._situation.network, self._situation.plan)
        return _verified(network, self._replanner.replan(network, self.options(seconds, seed)))

    def settle(self, network: Network, seconds: float, seed: int = 0) -> tuple[Plan, Plan]:
        """The repair, and what the search then makes of it."""
        end = time.monotonic() + seconds
        repaired = self.repair(network, seconds / 2, seed)
        found = self._replanner.search(self.options(end - time.monotonic(), seed))
        return repaired, _verified(network, found.plan) if found else repaired

    def afresh(self, network: Network, seconds: float, seed: int = 0) -> Plan:
        return _verified(network, planners.plan(network, self.options(seconds, seed)))


def _verified(network: Network, plan: Plan) -> Plan:
    require_valid(network, plan)
    return plan
