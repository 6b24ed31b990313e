"""Plans for a network that keeps changing. Importing it loads no kernels."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from jrcasd.model.delta import NetworkDelta, PlanDelta
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Schedule
from jrcasd.model.policy import Algorithm
from jrcasd.planning import planners
from jrcasd.planning.classic.fit import check_supported
from jrcasd.planning.index_map import IndexMap
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

if TYPE_CHECKING:
    from jrcasd.planning.optimize.repair.certificate import Certificate
    from jrcasd.planning.optimize.repair.repairer import Repairer

_WIDER_GAP = 0.9  # of the part of its bound that the last search reached


class SearchResult(NamedTuple):
    plan: Plan
    certificates: "list[Certificate]"  # of its bound


class Replanner:
    """Holds the plan in force. The paper's algorithms and naive plan each change afresh."""

    def __init__(self) -> None:
        self._in_force: tuple[Network, Plan] | None = None
        self._certificates: list[Certificate] = []
        self._repairer: Repairer | None = None
        self._is_prepared = False
        self._searched_gap = 0.0

    @property
    def can_repair(self) -> bool:
        """If not, a change takes `replan`."""
        return self._in_force is not None and _is_reparable(*self._in_force, self._in_force[0])

    @property
    def is_search_owed(self) -> bool:
        """Whether a repair has left room for much more, or has no proof that it has not."""
        if self._in_force and self._in_force[0].is_contended:
            return 1 - self._in_force[1].summary.gap < _WIDER_GAP * (1 - self._searched_gap)
        if not (self._in_force and self._repairer and self._is_prepared):
            return False
        reached = 1 - self._in_force[1].summary.gap
        enough = _WIDER_GAP * (1 - self._searched_gap) if self._certificates else 1 - 1e-9
        return self._repairer.has_starved or reached < enough

    def adopt(
        self, network: Network, plan: Plan, certificates: "list[Certificate] | None" = None
    ) -> None:
        """A valid plan, with the proof of its bound if a search has made one."""
        old = self._in_force
        self._is_prepared &= bool(old and old[0] is network and old[1].routes is plan.routes)
        self._in_force, self._certificates = (network, plan), certificates or []
        self._searched_gap = plan.summary.gap

    def prepare(self) -> None:
        """Does ahead of time the part of a repair that grows with the mesh."""
        is_slotted = self._in_force and not self._in_force[0].is_contended
        if self._in_force and is_slotted and self.can_repair and not self._is_prepared:
            self._repairer_for(self._in_force[0]).adopt(*self._in_force)
            self._is_prepared = True

    def repair(self, network: Network, delta: NetworkDelta) -> PlanDelta:
        """For `network`, which the delta makes of the one in force."""
        if network.is_contended:
            assert self._in_force
            old, plan = self._in_force
            self._in_force = network, (new := _rerouted(old, plan, network))
            return PlanDelta.between(plan, new, network)
        started = time.monotonic()
        self.prepare()
        repairer = self._repairer_for(network)
        repairer.certificates = self._certificates
        change = repairer.repair(delta)
        self._in_force, self._certificates = (network, repairer.plan), repairer.certificates
        seconds = time.monotonic() - started
        return replace(change, summary=replace(change.summary, solve_seconds=seconds))

    def replan(self, network: Network, options: Options) -> Plan:
        """A plan for any network, close to the one in force if that helps. It replaces that."""
        check_supported(network)
        started = time.monotonic()
        if network.is_contended:
            old = self._in_force  # whatever has changed, its channels stay until a search gains
            keeps = old and old[0].is_contended and len(old[1].schedule)
            plan = _rerouted(*old, network) if old and keeps else _first_plan(network, options)
            self.adopt(network, plan)
        elif self._in_force and _is_reparable(*self._in_force, network):
            plan = self._repairer_for(network).carry_over(*self._in_force, network)
            self.adopt(network, planners.timed(plan, started))
            self._is_prepared = True
        elif network.policy.algorithm is Algorithm.OPTIMIZE:
            self.adopt(network, *_search(network, self._cells_in(network), None, options))
        else:
            self.adopt(network, planners.plan(network, options))
        assert self._in_force
        return self._in_force[1]

    def search(self, options: Options) -> SearchResult | None:
        """Searches on from the plan in force, and changes nothing here."""
        assert self._in_force, "there is no plan to improve"
        network, plan = self._in_force
        if network.is_contended:
            from jrcasd.planning.contention.repair import improved

            started = time.monotonic()
            return SearchResult(planners.timed(improved(network, plan, options), started), [])
        is_default = network.policy.algorithm is Algorithm.OPTIMIZE
        return _search(network, plan.schedule, plan, options) if is_default else None

    def rebased(self, found: SearchResult, old: Network, network: Network) -> SearchResult:
        """What a search found for `old`, repaired for the deltas since. `adopt` comes next."""
        self.adopt(old, *found)
        delta = NetworkDelta.between(old, network)
        assert delta and self.can_repair
        change = self.repair(network, delta)
        return SearchResult(change.applied_to(found.plan, network), self._certificates)

    def _cells_in(self, network: Network) -> Schedule | None:
        """Those in force, in this network's indexes. Another frame keeps none."""
        if self._in_force and self._in_force[0].is_contended:
            return None
        if not (self._in_force and self._in_force[0].frame == network.frame):
            return None
        return IndexMap(self._in_force[0], network).plan(self._in_force[1]).schedule

    def _repairer_for(self, network: Network) -> "Repairer":
        from jrcasd.planning.optimize.repair.repairer import Repairer

        self._repairer = self._repairer or Repairer(network)
        return self._repairer


def carried_over(old: Network, plan: Plan, network: Network) -> Plan | None:
    """Repairs a plan that is not in force. None where it would take planning afresh."""
    from jrcasd.planning.optimize.repair.repairer import Repairer

    if not _has_same_rules(old, network):
        return None
    if network.is_contended:
        return _rerouted(old, plan, network)
    started = time.monotonic()
    return planners.timed(Repairer(network).carry_over(old, plan, network), started)


def _first_plan(network: Network, options: Options) -> Plan:
    from jrcasd.planning.contention.repair import from_today
    from jrcasd.planning.contention.tunings import UNTUNED, stated_today

    if (stated_today(network) == UNTUNED).all():
        return planners.plan(network, options)
    started = time.monotonic()
    return planners.timed(from_today(network, options), started)


def _rerouted(old: Network, plan: Plan, network: Network) -> Plan:
    from jrcasd.planning.contention.repair import repaired

    started = time.monotonic()
    return planners.timed(repaired(network, IndexMap(old, network).plan(plan)), started)


def _search(
    network: Network, in_force: Schedule | None, start: Plan | None, options: Options
) -> SearchResult:
    from jrcasd.planning.optimize.planner import best_plan
    from jrcasd.planning.optimize.repair.certificate import certificates_of

    started, problem = time.monotonic(), Problem(network)
    plan, incumbent = best_plan(problem, in_force, start, options)
    return SearchResult(planners.finished(network, plan, started), certificates_of(incumbent))


def _is_reparable(old: Network, plan: Plan, new: Network) -> bool:
    paths = (path for route in plan.routes for path in route.paths)
    return _has_same_rules(old, new) and any(len(path.nodes) > 1 for path in paths)


def _has_same_rules(old: Network, new: Network) -> bool:
    frames = {(each.frame.slots, each.frame.reserved_slots) for each in (old, new)}
    return (
        len(frames) == 1
        and old.policy == replace(new.policy, protect=old.policy.protect)
        and new.policy.algorithm is Algorithm.OPTIMIZE
    )
