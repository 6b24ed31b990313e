"""Keeps a recent figure for what the tables in force carry.

Working it out takes the whole mesh. So it waits a while after a change, and most rollouts are over
by then: nodes that all run the plan carry what it grants.
"""

import math

from jrcasd.control.publishing.history import Published
from jrcasd.control.rollout.rollout import Rollout
from jrcasd.control.rollout.traffic import carried_mbps

SHORTEST_WAIT_SECONDS, SECONDS_FOR_A_NODE = 0.25, 0.002
_ROUNDING = 1e-6


class TrafficMeter:
    def __init__(self) -> None:
        self.total_mbps = 0.0
        self.unlike_plan_mbps: dict[str, float] = {}  # by demand
        self.due_at = math.inf
        self._changes = -1

    def look(self, rollout: Rollout, published: Published, is_as_planned: bool, now: float) -> None:
        if is_as_planned:
            self.total_mbps, self.unlike_plan_mbps = published.record.summary.throughput_mbps, {}
        elif self._changes != rollout.changes and rollout.network:
            wait = max(SHORTEST_WAIT_SECONDS, SECONDS_FOR_A_NODE * len(rollout.network.nodes))
            self.due_at = min(self.due_at, now + wait)
            if now < self.due_at:
                return
            carried = carried_mbps(rollout.in_force, rollout.network, rollout.goals.draining_mbps)
            alike = set()
            for route in published.plan.routes:
                if route.paths and len(route.paths[0].nodes) == 1:  # it needs no table
                    carried[route.demand] = route.rate_mbps
                mbps = carried.setdefault(route.demand, 0.0)
                if math.isclose(mbps, route.rate_mbps, rel_tol=_ROUNDING):
                    alike.add(route.demand)
            self.total_mbps = sum(carried.values())
            self.unlike_plan_mbps = {name: carried[name] for name in carried.keys() - alike}
        self._changes, self.due_at = rollout.changes, math.inf
