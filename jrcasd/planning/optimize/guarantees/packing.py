"""Admission in strict order of priority, with a search for what greed cannot fit.

Whether some rates fit together is the fair objective's question with a share of 1. So where a
guarantee fails, the planner searches for it and those before it alone, and they are admitted again
on what it found. Cost: up to `_MOST_SEARCHES` searches, which end once the answer is known.
"""

from dataclasses import replace
from threading import Event

import numpy as np

from jrcasd.model.arrays import Floats
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Objective
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.guarantees.admission import Admission
from jrcasd.planning.optimize.guarantees.ledger import CellLedger
from jrcasd.planning.optimize.guarantees.remainder import Remainder, Reservation
from jrcasd.planning.optimize.reduction.stand_ins import Searcher
from jrcasd.planning.optimize.solution import Solution
from jrcasd.planning.optimize.warm_start import solution_of
from jrcasd.planning.options import Options

_MOST_SEARCHES = 8
_MORE_ROUNDS = 2  # than the planner has, if it is given rounds
_STATIC_SHARE = 0.25
_FITS = 1 - 1e-7


def admission_on(data: ProblemData, solution: Solution) -> Admission:
    scheduler = solution.scheduler(data, np.random.default_rng(0))
    return Admission(CellLedger(data, scheduler), solution.flows)


class Packing:
    def __init__(
        self, data: ProblemData, search: Searcher, options: Options, budget: Budget
    ) -> None:
        self._data, self._search, self._options, self._budget = data, search, options, budget
        self._searches = 0

    def admitted(self, start: Solution, order: list[int]) -> Admission:
        admission = admission_on(self._data, start)
        for at, commodity in enumerate(order):
            if commodity in admission.kept or admission.admit(commodity):
                continue
            # If all the rest fit, one search does for them.
            may_all_fit = not self._searches and at + 1 < len(order)
            for more in (order[at:], [commodity])[not may_all_fit :]:
                if packed := self._packed(admission, admission.kept + more):
                    admission = packed
                    break
        return admission

    def _packed(self, before: Admission, members: list[int]) -> Admission | None:
        """One that keeps them all, or None."""
        data, demands = self._data, self._data.network.demands
        if self._searches == _MOST_SEARCHES or self._budget.spent():
            return None
        # No search places slots in time, so those with a delay limit go into the empty frame first.
        is_limited = np.isfinite(demands.max_delay_ms[data.demands])
        members = sorted(members, key=lambda each: not is_limited[each])
        timed = admission_on(data, Solution(before.ledger.occupancy.tuning))
        is_timed = all(timed.admit(each) for each in members if is_limited[each])
        if not (is_timed or data.distinct.is_static.any()):  # else another tuning may help
            return None
        top_mbps, rate_mbps = demands.guaranteed_mbps[data.demands[members]].max(), []
        for each in members:
            rate_mbps.append(timed.least_mbps(each, top_mbps) * (each not in timed.kept))
        if (rate_mbps > data.asked_mbps[members] / _FITS).any():
            return None
        asked_mbps = np.bincount(data.demands[members], rate_mbps, len(demands)).astype(float)
        if not (found := self._solution(Reservation(timed), asked_mbps)):
            return None
        admission = admission_on(data, found)
        return admission if all(map(admission.admit, members)) else None

    def _solution(self, reservation: Reservation, rate_mbps: Floats) -> Solution | None:
        policy = replace(
            self._data.network.policy,
            objective=Objective.FAIR,
            fairness_ratio=0.0,
            hopeless_airtime=1.0,
            unrestricted_routes=True,
        )
        # Tunings compete by the share that they promise, which a cap would make the same for many.
        share = _STATIC_SHARE if self._data.distinct.is_static.any() else 1.0
        remainder, plan = Remainder(reservation, rate_mbps / share, policy), None
        if len(remainder.routed):
            plan = self._searched(remainder, share * _FITS)
            if plan.summary.value < share * _FITS:
                return None
        return solution_of(self._data, reservation.added_to(plan, 1.0))

    def _searched(self, remainder: Remainder, share: float) -> Plan:
        budget, rounds, is_decided = self._budget.part(0.5), self._options.rounds, Event()

        def judge(plan: Plan) -> None:
            if not plan.summary.value < share <= (plan.summary.upper_bound or 0.0):
                is_decided.set()

        self._searches += 1
        options = replace(
            self._options,
            time_limit_seconds=budget.seconds_left(),
            rounds=rounds and rounds + _MORE_ROUNDS,
            should_stop=budget.until(is_decided.is_set).spent,
            on_plan=judge,
        )
        return self._search(remainder, None, None, options)[0]
