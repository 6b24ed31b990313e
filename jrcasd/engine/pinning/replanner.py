"""A replanner whose every plan agrees with the tables of the pinned nodes.

Any plan is made to agree in three steps: take away what does not, repair around the pins, and take
away again, so that agreement rests on no kernel. With no pins, every call just passes through.
"""

import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jrcasd.control.rollout.pins import Pinned
from jrcasd.engine.pinning.cells import PinnedCells
from jrcasd.engine.pinning.routes import balanced, entries_of, followed
from jrcasd.engine.trim import trim
from jrcasd.model.delta import NetworkDelta, PlanDelta
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Route
from jrcasd.model.policy import Objective
from jrcasd.planning import planners
from jrcasd.planning.assemble import min_share, with_bound_of
from jrcasd.planning.options import Options
from jrcasd.planning.pinned_entries import PinnedEntries, without
from jrcasd.planning.problem import Problem
from jrcasd.planning.replanner import Replanner, SearchResult

if TYPE_CHECKING:
    from jrcasd.planning.optimize.repair.certificate import Certificate
    from jrcasd.planning.optimize.repair.pinned import PinnedRepairer


class PinnedReplanner:
    def __init__(self, replanner: Replanner) -> None:
        self._replanner = replanner
        self.pinned, self._was_pinned = Pinned(), False
        self._repairer: PinnedRepairer | None = None

    @property
    def can_repair(self) -> bool:
        return self._replanner.can_repair

    @property
    def is_search_owed(self) -> bool:
        return self._was_pinned or bool(self.pinned.nodes) or self._replanner.is_search_owed

    def pin(self, pinned: Pinned) -> bool:
        """Before each job. Returns whether the pins have changed."""
        old, self.pinned, self._was_pinned = self.pinned, pinned, bool(self.pinned.nodes)
        return old != pinned

    def adopt(
        self, network: Network, plan: Plan, certificates: "list[Certificate] | None" = None
    ) -> None:
        self._replanner.adopt(network, plan, certificates)

    def prepare(self) -> None:
        if not self.pinned.nodes:
            self._repairer = None
            self._replanner.prepare()

    def repair(self, network: Network, delta: NetworkDelta, old: Network, plan: Plan) -> PlanDelta:
        """`plan` is the one in force, for `old`."""
        if not self.pinned.nodes:
            return self._replanner.repair(network, delta)
        self.adopt(network, new := self.mended(old, plan, network))
        added = [Route(-1.0, ())] * (len(new.routes) - len(plan.routes))  # unlike any
        return PlanDelta.between(replace(plan, routes=(*plan.routes, *added)), new, network)

    def replan(self, network: Network, options: Options) -> Plan:
        plan = self._replanner.replan(network, options)
        if self.pinned.nodes:
            self.adopt(network, plan := self.around(network, plan))
        return plan

    def search(self, options: Options, network: Network) -> SearchResult | None:
        found = self._replanner.search(options)
        return found and found._replace(plan=self.around(network, found.plan))

    def to_compare(self, network: Network, plan: Plan) -> Plan:
        """A share that a pinned table caps would hide what the other demands gain or lose."""
        if not (self.pinned.nodes and network.policy.objective is Objective.FAIR):
            return plan
        nodes = np.isin(network.nodes.ids, list(self.pinned.nodes))
        granted = np.array([route.rate_mbps for route in plan.routes], float)
        value = min_share(without(network, nodes), granted)
        return replace(plan, summary=replace(plan.summary, value=value))

    def rebased(self, found: SearchResult, old: Network, network: Network) -> SearchResult:
        if not self.pinned.nodes:
            return self._replanner.rebased(found, old, network)
        return SearchResult(self.mended(old, found.plan, network), [])

    def around(self, network: Network, plan: Plan) -> Plan:
        """For a valid plan."""
        if not self.pinned.nodes:
            return plan
        return with_bound_of(plan, self.mended(network, plan, network))

    def agrees(self, network: Network, plan: Plan) -> bool:
        """Whether a valid plan can go out as it is."""
        if not self.pinned.nodes:
            return True
        rest = _Imposer(self.pinned, network).imposed(plan)
        return not len(plan.schedule.links_unlike(rest.schedule)) and all(
            math.isclose(had.rate_mbps, left.rate_mbps, rel_tol=1e-5)
            and had.backups == left.backups
            for had, left in zip(plan.routes, rest.routes, strict=True)
        )

    def trimmed(self, old: Network, plan: Plan, network: Network) -> Plan:
        """Only by taking away, and with no kernel."""
        plan = trim(old, plan, network)
        return _Imposer(self.pinned, network).imposed(plan) if self.pinned.nodes else plan

    def mended(self, old: Network, plan: Plan, network: Network) -> Plan:
        from jrcasd.planning.optimize.repair.pinned import PinnedRepairer, Pinning

        started, imposer = time.monotonic(), _Imposer(self.pinned, network)
        rest, cells = imposer.imposed(trim(old, plan, network)), imposer.cells
        if not len(Problem(network).routed):
            return planners.finished(network, rest, started)
        self._repairer = self._repairer or PinnedRepairer(network)
        pinning = Pinning(cells.nodes, cells.barred(), imposer.entries)
        repaired = self._repairer.mend_around(pinning, network, rest, old, plan)
        return planners.finished(network, imposer.imposed(repaired), started)


class _Imposer:
    def __init__(self, pinned: Pinned, network: Network) -> None:
        self._network, self.cells = network, PinnedCells(pinned, Problem(network))
        self.entries = entries_of(pinned, network)

    def imposed(self, plan: Plan) -> Plan:
        network, pinned = self._network, set(self.cells.nodes.nonzero()[0].tolist())
        entries = [self.entries.get(at) or PinnedEntries() for at in range(len(plan.routes))]
        routes = tuple(followed(*each, pinned) for each in zip(plan.routes, entries, strict=True))
        schedule = self.cells.imposed_on(plan.schedule)
        plan = trim(network, replace(plan, schedule=schedule, routes=routes), network)
        routes = tuple(map(balanced, plan.routes, entries))
        return (
            plan if routes == plan.routes else trim(network, replace(plan, routes=routes), network)
        )
