"""The default planner over a run of changes: what it remembers from one to the next."""

from dataclasses import replace

import numpy as np

from jrcasd.model.network import Network
from jrcasd.model.plan import Plan, Route, Schedule
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.paths import Flows
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.delay import cut_delay
from jrcasd.planning.optimize.finishing import plan_of
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.index_map import GONE, IndexMap
from jrcasd.planning.optimize.inheritance import Inheritance
from jrcasd.planning.optimize.planner import AnytimeSearch, empty_solution
from jrcasd.planning.optimize.relaxation.cutting_planes import Relaxation
from jrcasd.planning.optimize.repair import Repair
from jrcasd.planning.optimize.solution import score_of
from jrcasd.planning.options import Options
from jrcasd.planning.planners import split_time
from jrcasd.planning.problem import Problem

_CUTS_FOR_A_BOUND = 3  # when none could be inherited
_ROUNDING = 1e-9


class WarmPlanner:
    def __init__(self) -> None:
        self._last: Incumbent | None = None
        self._best_value = 0.0  # since the last search from scratch

    def repair(self, in_force: tuple[Network, Plan] | None, new: Network, options: Options) -> Plan:
        budget, last = Budget.of(options), self._last
        incumbent, inheritance = self._standings_for(new)
        data = incumbent.data
        if not in_force or not len(data.demands) or not _is_reparable(*in_force, new):
            return self._afresh(incumbent, options)
        (old, plan), random = in_force, np.random.default_rng(options.seed % 2**64)
        if last and inheritance and last.data.network is old:
            names, doubted = inheritance.names, inheritance.touched
            was_routable = last.data.problem.routable
        else:
            names, doubted, was_routable = IndexMap(old, new), None, Problem(old).routable
        if not incumbent.pricing:
            relaxation = Relaxation(data, random)
            relaxation.advance(_CUTS_FOR_A_BOUND, budget.part(0.3))
            incumbent.prove(relaxation.proof, relaxation.pricing)
        rates = np.array([route.rate_mbps for route in plan.routes])
        share = float((rates[rates > 0] / old.demands.rate_mbps[rates > 0]).min())
        value = share if data.fair else plan.summary.value
        self._best_value = max(self._best_value, value)
        # A demand that had no path is owed one as soon as there is one.
        rates[(rates == 0) & ~was_routable] = np.nan
        incumbent.best = names.solution(data, plan, doubted)
        old_flows = incumbent.best.flows
        repair = Repair(incumbent, names.by_commodity(data, rates, np.nan), random, budget)
        asks_more = data.asked_mbps > names.by_commodity(data, old.demands.rate_mbps, 0.0)
        solution = repair.mended(value, self._best_value, not names.only_takes_links(), asks_more)
        incumbent.best, incumbent.score = solution, score_of(data, solution.flows)
        before, self._last = names.schedule(plan.schedule), incumbent
        if (data.fair or data.ratio) and (
            repair.owed & (solution.flows.rates(len(data.demands)) == 0)
        ).any():
            # No small change serves them, as when radios must be retuned; a large one may.
            served = incumbent.score.served
            run = AnytimeSearch(incumbent, replace(options, rounds=1, on_plan=None), before)
            searched = run.finish(budget)
            if incumbent.score.served > served:
                return searched
        kept = _kept_routes(data, names, plan, old_flows, solution.flows)
        return plan_of(data, solution, incumbent.proof.bound, before, kept)

    def improve(self, network: Network, plan: Plan, options: Options) -> Plan:
        searching, ordering = split_time(options)
        budget, incumbent = Budget.of(searching), self._standings_for(network)[0]
        data, self._last = incumbent.data, incumbent
        if len(data.demands):
            incumbent.offer(IndexMap(network, network).solution(data, plan, data.links[:0]))
        best = AnytimeSearch(incumbent, searching, plan.schedule, plan).finish(budget)
        if options.should_stop() or _part_kept(network, plan.schedule, best.schedule) > 0.5:
            return best
        return cut_delay(network, best, ordering)  # most tables change anyway

    def _afresh(self, incumbent: Incumbent, options: Options) -> Plan:
        searching, ordering = split_time(options)
        plan = AnytimeSearch(incumbent, searching).finish(Budget.of(searching))
        self._last, self._best_value = incumbent, 0.0
        return cut_delay(incumbent.data.network, plan, ordering)

    def _standings_for(self, network: Network) -> tuple[Incumbent, Inheritance | None]:
        """With an empty draft, and all that the last mesh can pass on."""
        last = self._last
        data = last.data if last and last.data.network is network else ProblemData(Problem(network))
        if not last or not len(last.data.demands):
            return Incumbent(data, empty_solution(data)), None
        inheritance = Inheritance(last, data)
        inheritance.pass_conflicts()
        incumbent = Incumbent(data, empty_solution(data))
        inheritance.pass_prices(incumbent)
        return incumbent, inheritance


def _is_reparable(old: Network, plan: Plan, new: Network) -> bool:
    frames = {(each.frame.slots, each.frame.reserved_slots) for each in (old, new)}
    carries = any(len(path.nodes) > 1 for route in plan.routes for path in route.paths)
    return len(frames) == 1 and old.policy == new.policy and carries


def _part_kept(network: Network, old: Schedule, new: Schedule) -> float:
    shape = (len(network.links), network.frame.slots, len(network.channel_ids))
    if not len(old):
        return 1.0
    cells = [
        np.ravel_multi_index((each.link, each.slot, each.channel), shape) for each in (old, new)
    ]
    return float(np.isin(cells[0], cells[1]).mean())


def _kept_routes(
    data: ProblemData, names: IndexMap, plan: Plan, old: Flows, new: Flows
) -> dict[int, Route]:
    """By new demand: the routes that differ only by rounding. Their nodes need hear nothing."""
    count, both = len(data.demands), old.joined(new._replace(mbps=-new.mbps))
    path = both.identities(data.arcs)
    moved = both._replace(mbps=np.abs(np.bincount(path, both.mbps))[path]).rates(count)
    had_mbps = names.by_commodity(data, np.array([r.rate_mbps for r in plan.routes]), 0.0)
    same = had_mbps - old.rates(count) + moved < _ROUNDING * had_mbps
    # The loss of a path thinner than the rounding would go unnoticed above.
    thinnest = [min((path.rate_mbps for path in r.paths), default=0.0) for r in plan.routes]
    same &= names.by_commodity(data, np.array(thinnest), 0.0) > 2 * _ROUNDING * had_mbps
    former = names.by_commodity(data, np.arange(len(plan.routes), dtype=float), GONE).astype(int)
    routes = names.routes([plan.routes[demand] for demand in former[same].tolist()])
    return dict(zip(data.demands[same].tolist(), routes, strict=True))
