"""A search with guarantees first: admit them, then plan the remainder around their cells.

They are admitted onto the plan in force, or else onto a rough plan that ignores them. That lets
them use the links and tunings that other traffic wants too. The search itself cannot touch them.
The bound ignores guarantees: prices from any search on the same arcs prove one for the whole.
"""

from dataclasses import replace

import numpy as np

from jrcasd.model.arrays import Bools, Floats
from jrcasd.model.plan import Plan, Schedule
from jrcasd.planning.claims import FairClaims
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.occupancy import tuning_of
from jrcasd.planning.core.paths import distances
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.missed_guarantees import outranks
from jrcasd.planning.optimize.bounds.upper_bound import relaxed
from jrcasd.planning.optimize.finishing import filled, plan_of
from jrcasd.planning.optimize.guarantees.admission import Admission, in_turn
from jrcasd.planning.optimize.guarantees.packing import Packing, admission_on
from jrcasd.planning.optimize.guarantees.remainder import (
    Remainder,
    Reservation,
    without_guarantees,
)
from jrcasd.planning.optimize.incumbent import Incumbent
from jrcasd.planning.optimize.local_search.residual_fill import grace_seconds
from jrcasd.planning.optimize.reduction.stand_ins import Searcher, blank, stand_in_for
from jrcasd.planning.optimize.relaxation.constraints import Proof, proof_from
from jrcasd.planning.optimize.repair.repairer import protector
from jrcasd.planning.optimize.solution import Solution
from jrcasd.planning.optimize.warm_start import solution_of
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

_ROUGH_ROUNDS = 2
_ROUGH_PART, _PACKING_PART = 0.2, 0.6  # of the time that is left
_BISECTIONS = 40
_ROUNDING = 1e-6


def guarantees_first(search: Searcher) -> Searcher:
    def run(
        problem: Problem, in_force: Schedule | None, start: Plan | None, options: Options
    ) -> tuple[Plan, Incumbent]:
        if not problem.network.demands.has_guarantee[problem.routed].any():
            return search(problem, in_force, start, options)
        budget, data = Budget.of(options), ProblemData(problem)
        proven, protected = blank(data), protector(problem.network)
        if start:
            relaxation = relaxed(problem, budget.part(_ROUGH_PART))
            proven.prove(relaxation.proof, relaxation.pricing)
        else:
            rough, found = _rough(search, problem, in_force, options, budget.part(_ROUGH_PART))
            _take_proof(proven, found)
        packing = Packing(data, search, options, budget.part(_PACKING_PART))
        reservation = Reservation(_admitted(packing, data, start or rough, bool(start)))
        wants_more = reservation.rate_mbps < problem.network.demands.rate_mbps * (1 - _ROUNDING)
        claims_mbps = _claims_left(reservation, proven.proof)
        is_owed = wants_more & (claims_mbps > _ROUNDING * problem.claims.mbps)
        remainder = _remainder(reservation, is_owed, claims_mbps)

        def whole(rest: Plan | None) -> Plan:
            if (wants_more & ~is_owed).any():
                rest = _with_spare(reservation, wants_more, rest)
            return protected(reservation.added_to(rest, proven.stated_bound))

        if not len(remainder.routed):
            return whole(None), proven
        if options.rounds is None:
            options = replace(options, time_limit_seconds=max(budget.seconds_left(), 1e-3))
        others = reservation.others_in(remainder) if start else None
        rest, found = search(remainder, in_force, others, options.telling(whole))
        # Rows for radios that guarantees hold to one channel would not be true of every plan.
        if np.array_equal(found.data.distinct.allowed, data.distinct.allowed):
            _take_proof(proven, found)
        return whole(rest), proven

    return run


def _rough(
    search: Searcher, problem: Problem, in_force: Schedule | None, options: Options, budget: Budget
) -> tuple[Plan, Incumbent]:
    network, rounds = problem.network, min(options.rounds or _ROUGH_ROUNDS, _ROUGH_ROUNDS)
    free = without_guarantees(network, network.demands.rate_mbps, network.policy)
    options = replace(options, rounds=rounds, should_stop=budget.spent, on_plan=None)
    return search(stand_in_for(problem, free), in_force, None, options)


def _admitted(packing: Packing, data: ProblemData, plan: Plan, is_in_force: bool) -> Admission:
    """What the plan in force keeps stays, unless it is in the way of a higher priority."""
    solution = solution_of(data, plan)
    if not is_in_force:
        return packing.admitted(solution, in_turn(data))
    is_kept = np.array([not route.guarantee_missed for route in plan.routes], bool)
    order, as_it_is = in_turn(data, is_kept), admission_on(data, solution)
    others = [each for each in order if not as_it_is.keep(each)]
    if not (missed := [each for each in others if not as_it_is.admit(each)]):
        return as_it_is
    anew, priority = packing.admitted(solution, order), data.network.demands.priority[data.demands]
    kept = set(anew.kept)
    gained = priority[[each for each in missed if each in kept]]
    lost = priority[[each for each in as_it_is.kept if each not in kept]]
    return anew if outranks(gained, lost) else as_it_is


def _remainder(reservation: Reservation, among: Bools, claims_mbps: Floats | None) -> Remainder:
    """Under a fairness ratio, to ask for only the rest would cap the others."""
    network, reserved_mbps = reservation.data.network, reservation.rate_mbps
    left_mbps = network.demands.rate_mbps - reserved_mbps * (not network.policy.fairness_ratio)
    remainder = Remainder(reservation, left_mbps * among, network.policy)
    claims_mbps = np.minimum(left_mbps, np.inf if claims_mbps is None else claims_mbps) * among
    reduced = np.flatnonzero(among & (claims_mbps < left_mbps)).tolist()
    remainder.claims = FairClaims(claims_mbps, dict.fromkeys(reduced, ""))
    return remainder


def _claims_left(reservation: Reservation, proof: Proof) -> Floats:
    """A guaranteed rate counts towards its demand's fair share.

    Up to the share that the proof still allows beside these rates, a rate and that share of the
    claim that is left make at least that share of the whole claim.
    """
    data, reserved_mbps = reservation.data, reservation.rate_mbps
    if not data.fair or data.ratio:
        return data.network.demands.rate_mbps
    cost, low, high = distances(data, proof.cell_prices / data.cell_mbps), 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        outlay = cost @ np.maximum(reserved_mbps[data.demands], share * data.claimed_mbps)
        low, high = (low, share) if outlay > proof.budget else (share, high)
    return np.maximum(data.problem.claims.mbps - reserved_mbps / high, 0.0)


def _with_spare(reservation: Reservation, among: Bools, rest: Plan | None) -> Plan:
    """Those that the search left out get airtime that nobody else wants."""
    data = _remainder(reservation, among, None).data()
    solution = solution_of(data, rest) if rest else Solution(tuning_of(data, reservation.cells))
    full = filled(data, solution, Budget(grace_seconds(data)))
    return plan_of(data, full, 1.0, rest.schedule if rest else None)


def _take_proof(proven: Incumbent, found: Incumbent) -> None:
    if found.pricing:
        proven.prove(found.pricing.proof(proven.data), found.pricing)
    proven.prove(proof_from(proven.data, found.proof.cell_prices, found.proof.budget))
