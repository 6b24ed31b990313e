"""Turns a change of the network into a change of the plan.

It holds the plan in force twice: as a `Plan`, and as cells and flows for the kernels. Invariant:
the two have the same cells, and the flows load no hop less than the routes do. Python works only on
the links and demands that change; what remains is a fixed number of passes over arrays.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints, marked
from jrcasd.model.delta import NetworkDelta, PlanDelta
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Route, Schedule
from jrcasd.model.policy import Objective
from jrcasd.planning.assemble import grant, routes_of, summary_of
from jrcasd.planning.core.occupancy import Holdings, as_cells, holdings
from jrcasd.planning.core.paths import Flows
from jrcasd.planning.core.shortest_paths import whole_cells
from jrcasd.planning.delay.measure import delayed
from jrcasd.planning.delay.spare_cells import cells_worth_having, take_spare_cells, uses_spare_cells
from jrcasd.planning.index_map import IndexMap
from jrcasd.planning.missed_guarantees import restated
from jrcasd.planning.optimize.finishing import paths_of
from jrcasd.planning.optimize.guarantees.ledger import Limits
from jrcasd.planning.optimize.guarantees.upkeep import Upkeep
from jrcasd.planning.optimize.relaxation.constraints import bound_from
from jrcasd.planning.optimize.repair.certificate import Certificate
from jrcasd.planning.optimize.repair.headroom import take_idle_cells
from jrcasd.planning.optimize.repair.protection import Protection
from jrcasd.planning.optimize.repair.rerouting import Rates, Rerouting
from jrcasd.planning.optimize.repair.resident_schedule import ResidentSchedule
from jrcasd.planning.optimize.warm_start import flows_of, holdings_of
from jrcasd.planning.problem import Problem
from jrcasd.planning.radios import assign_radios

_ROUNDING = 1e-9


class Repairer:
    def __init__(self, network: Network) -> None:
        """`adopt` or `carry_over` comes next."""
        self._schedule = ResidentSchedule(network)
        self.certificates: list[Certificate] = []
        self.has_starved = False  # the last repair left a demand without what it was owed

    def adopt(self, network: Network, plan: Plan) -> None:
        """A valid plan."""
        self._load(network, plan, np.zeros(0, np.int64))
        self._upkeep.adopt(self._schedule, self._flows)
        self.has_starved = False
        self._best = self._rates = rates_of(self._schedule.data.problem, plan)

    def carry_over(self, old: Network, plan: Plan, network: Network) -> Plan:
        """Repairs a plan for a network with other indexes, and the same frame and policy."""
        names, self.certificates = IndexMap(old, network), []
        self._load(network, names.plan(plan), None)
        self._best = self._rates = Rates(*map(names.by_demand, rates_of(Problem(old), plan)))
        data = self._schedule.data
        self._mend(np.ones(data.arcs, bool), np.ones(len(data.demands), bool), True, math.inf)
        return self.plan

    def protect(self) -> Plan:
        """The adopted plan, with the backups that it lacks."""
        data, bound = self._schedule.data, self.plan.summary.upper_bound
        arcs, demands = np.zeros(data.arcs, bool), np.zeros(len(data.demands), bool)
        self._mend(arcs, demands, False, math.inf if bound is None else bound)
        return self.plan

    def repair(self, delta: NetworkDelta) -> PlanDelta:
        old, change = self._schedule.data, self._schedule.apply(delta, self.plan.schedule)
        data, added = self._schedule.data, len(self._schedule.data.demands) - len(old.demands)
        self._rates, self._best = (
            Rates(*(np.pad(column, (0, added)) for column in rates))
            for rates in (self._rates, self._best)
        )
        if (delta.nodes.at < old.nodes).any():
            self.certificates = []
        bounds = [each.follow(data, change.altered, change.parted) for each in self.certificates]
        had_mbps = np.pad(old.cell_mbps * old.problem.usable, (0, data.arcs - old.arcs))
        may_gain = (
            (data.cell_mbps * data.problem.usable > had_mbps).any()
            or (data.problem.claims.mbps < self._rates.claimed_mbps).any()
            or change.altered.any()
        )
        demands = marked(delta.demands.at, len(data.demands))
        for was, now in (old.problem.local, data.problem.local), (old.asked_mbps, data.asked_mbps):
            demands[: len(was)] |= was != now[: len(was)]
        reasons = old.problem.claims.reasons.items() ^ data.problem.claims.reasons.items()
        demands[[demand for demand, _ in reasons]] = True
        return self._mend(change.dropped, demands, bool(may_gain), min(bounds, default=math.inf))

    def _load(self, network: Network, plan: Plan, doubted: Ints | None) -> None:
        if (resident := self._schedule.data.network) is not network:
            if delta := NetworkDelta.between(resident, network):
                self._schedule.follow(delta)
            else:
                self._schedule = ResidentSchedule(network)
        self._schedule.lay_out(plan.schedule, doubted)
        self.plan, self._flows = plan, flows_of(self._schedule.data, plan, self._schedule.room_mbps)
        self._upkeep = Upkeep()
        has_backups = network.policy.protect or any(route.backups for route in plan.routes)
        self._protection = Protection(self._schedule.data, plan) if has_backups else None

    def _mend(self, arcs: Bools, demands: Bools, may_gain: bool, bound: float) -> PlanDelta:
        """The change concerns these arcs and demands, even if no flow moves."""
        data, protection = self._schedule.data, self._protection
        problem, count, resized = data.problem, len(data.demands), np.zeros(data.arcs, bool)
        before = self.plan, self._flows
        restored = self._upkeep.restore(self._schedule, self._limits(), before, demands, may_gain)
        reserved = protection.reserved(self._schedule) if protection else resized
        rerouting = self._rerouting(restored.flows, restored.firm_mbps, reserved)
        rerouting.work.demand_changes[restored.demands] = 1
        rerouting.work.arc_changes[restored.arcs] = 1
        rerouting.run(self._best, may_gain)
        if protection:
            demands, resized = protection.restore(self._schedule, rerouting, demands, may_gain)
        flows = self._flows = rerouting.fitted_flows(self._schedule.room_mbps)
        offered = flows.rates(count) + problem.local * data.network.demands.rate_mbps
        kept_mbps = data.network.demands.guaranteed_mbps[rerouting.firm_mbps > 0].max(initial=0.0)
        granted = grant(problem, offered, kept_mbps)
        self.has_starved = restored.has_missed or bool((rerouting.owed & (granted == 0)).any())
        demands = demands | rerouting.changed_demands
        demands |= ~np.isclose(granted, self._rates.granted_mbps, _ROUNDING, 0.0)
        self._fit_cells(rerouting.changed_arcs | resized, flows.loads(data.arcs), resized)
        links, schedule = self._changed_cells(arcs | rerouting.changed_arcs | resized)

        paths = paths_of(data, flows.only(demands[flows.commodity]))
        routes = routes_of(problem, paths, granted, np.flatnonzero(demands))
        if protection:
            routes = {
                at: replace(routes[at], backups=protection.backups(at) * bool(granted[at]))
                for at in routes
            }
        old = self.plan.routes
        routes |= {at: old[at] for at in routes if at < len(old) and _is_alike(old[at], routes[at])}
        for demand in flows.commodity[flows.crossing(marked(links, data.arcs))].tolist():
            routes[demand] = routes.get(demand) or old[demand]  # for its delay
        bound = min(bound, bound_from(data, np.zeros(count), 0.0))
        delta = PlanDelta(links, schedule, routes, summary_of(problem, granted, bound))
        plan = delta.applied_to(self.plan, data.network)
        timed = delayed(data.network, plan.schedule, list(routes.values()))
        delta = replace(delta, routes=dict(zip(routes, timed, strict=True)))
        plan = replace(plan, routes=delta.routes_after(plan.routes, count))
        delta = replace(delta, routes=delta.routes | restated(data.network, plan))
        self.plan = replace(plan, routes=delta.routes_after(plan.routes, count))
        self._rates = Rates(problem.claims.mbps * problem.routable, granted)
        return delta

    def _limits(self) -> Limits | None:
        return None

    def _rerouting(self, flows: Flows, firm_mbps: Floats, reserved: Bools) -> Rerouting:
        return Rerouting(self._schedule, flows, firm_mbps, self._rates, reserved)

    def _fit_cells(self, arcs: Bools, load_mbps: Floats, growing: Bools) -> None:
        """These arcs give up the cells that they do not need, and the `growing` take idle ones."""
        data, wanted = self._schedule.data, np.zeros(len(arcs))
        arcs = arcs & (self._schedule.room_mbps > 0) & ~data.network.links.wired
        if self._protection:
            load_mbps = load_mbps + self._protection.headroom_mbps(self._schedule, arcs, load_mbps)
        wanted[arcs] = whole_cells(load_mbps[arcs], data.cell_mbps[arcs])
        frame, may_spare = data.network.frame, uses_spare_cells(data.network.policy)
        kept = 2.0 * cells_worth_having(frame) * may_spare * (wanted > 0)
        changed = self._release_idle(arcs, wanted, kept)
        if may_spare:  # only where the tables change anyway
            take_spare_cells(self._schedule.scheduler, frame, changed)
        if len(short := np.flatnonzero(growing & arcs)):
            take_idle_cells(self._schedule.scheduler, short, wanted[short])

    def _release_idle(self, arcs: Bools, wanted: Floats, kept: Floats) -> Ints:
        """An arc keeps the cells that are wanted, and up to `kept` of those that are in the tables
        already. Returns the arcs whose cells are not the plan's."""
        data, held = self._schedule.data, self._holdings(arcs)
        old = holdings_of(data, self.plan.schedule.only(arcs[self.plan.schedule.link]))
        cells = data.slots * data.channels.shape[1]
        is_new = ~np.isin(held.arc * cells + held.cell, old.arc * cells + old.cell)
        fixed = self._schedule.scheduler.occupancy.fixed
        is_fixed = fixed[data.graph.tail[held.arc], held.cell] if len(fixed) else held.arc < 0
        wanted = np.maximum(wanted, np.bincount(held.arc[is_fixed], minlength=len(wanted)))
        order = np.lexsort((is_new, ~is_fixed, held.arc))
        held, is_new = held.only(order), is_new[order]
        nth = np.arange(len(held.arc)) - np.searchsorted(held.arc, held.arc)
        is_idle = nth >= np.maximum(wanted[held.arc], kept[held.arc] * ~is_new)
        self._schedule.release(held.only(is_idle))
        stay = np.bincount(held.arc[~is_idle & ~is_new], minlength=data.arcs)
        has_lost = stay < np.bincount(old.arc, minlength=data.arcs)
        return np.flatnonzero(has_lost | marked(held.arc[is_new & ~is_idle], data.arcs))

    def _changed_cells(self, among: Bools) -> tuple[Ints, Schedule]:
        """The links whose cells differ from the plan's, and all their cells."""
        data, old = self._schedule.data, self.plan.schedule
        network, held = data.network, self._schedule.scheduler.occupancy.held
        among = among & (marked(old.link, data.arcs) | ((held > 0) & ~network.links.wired))
        # A radio is chosen among all the cells of its node.
        nodes = marked(np.r_[network.links.source[among], network.links.target[among]], data.nodes)
        near = nodes[network.links.source] | nodes[network.links.target]
        old = old.only(near[old.link])
        new = assign_radios(network, as_cells(data, self._holdings(near)), old)
        links = old.links_unlike(new)
        return links, new.only(marked(links, data.arcs)[new.link])

    def _holdings(self, arcs: Bools) -> Holdings:
        data, occupancy = self._schedule.data, self._schedule.scheduler.occupancy
        return holdings(data, occupancy, occupancy.held * (arcs & ~data.network.links.wired))


def protector(network: Network) -> Callable[[Plan], Plan]:
    """Protection is a repair: it takes its cells from those who can best spare them."""
    repairer = cache(lambda: Repairer(network))

    def protected(plan: Plan) -> Plan:
        if not network.policy.protect:
            return plan
        repairer().adopt(network, plan)
        return repairer().protect()

    return protected


def rates_of(problem: Problem, plan: Plan) -> Rates:
    """Under the fair objective, a demand with nothing counts as new, so that it is served."""
    granted = np.array([route.rate_mbps for route in plan.routes], float)
    counts = granted > 0 if problem.network.policy.objective is Objective.FAIR else problem.routable
    return Rates(problem.claims.mbps * counts, granted)


def _is_alike(old: Route, new: Route) -> bool:
    """A route that differs only by rounding stays as it is, so that its nodes hear nothing."""
    had, has = dict(old.paths), dict(new.paths)
    is_same = (old.unserved_reason, old.backups) == (new.unserved_reason, new.backups)
    return (
        is_same
        and old.limited_reason == new.limited_reason
        and had.keys() == has.keys()
        and all(
            math.isclose(one, other, rel_tol=_ROUNDING)
            for one, other in [(old.rate_mbps, new.rate_mbps), *((had[n], has[n]) for n in has)]
        )
    )
