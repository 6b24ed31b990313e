"""LP rounding, the recipe of Al-Ayyoub and Gupta's three algorithms: solve, scale down, place.

Every plan carries a proven ratio to the optimum. The rows cost up to the square of the radio links.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from jrcasd.model.arrays import Ints
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Algorithm, Objective
from jrcasd.planning.classic.capacity import Capacity
from jrcasd.planning.classic.goals import goal_of
from jrcasd.planning.classic.length_classes import LengthClasses
from jrcasd.planning.classic.literal import Literal
from jrcasd.planning.classic.measured import Measured
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.pairwise_lp import PairwiseLp
from jrcasd.planning.classic.relaxation import LpFlow, relax
from jrcasd.planning.classic.spectrum import ChannelChoice
from jrcasd.planning.classic.turns import Clock, Stop
from jrcasd.planning.classic.weights import Weights
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

METHODS: dict[Algorithm, Callable[[Problem, Ints, Stop], Method]] = {
    Algorithm.PAIRWISE_LP: PairwiseLp,
    Algorithm.LENGTH_CLASSES: LengthClasses,
    Algorithm.WEIGHTS: Weights,
}


class Relaxed(NamedTuple):
    """The LP's answer."""

    method: Method
    flow: LpFlow
    upper_bound: float
    shortfall: float  # the optimum is at most this many times the flow's value


def plan(problem: Problem, options: Options) -> Plan:
    clock = Clock(options)
    return scheduled(relaxed(problem, clock), options, clock)


def relaxed(problem: Problem, clock: Clock) -> Relaxed:
    network, policy = problem.network, problem.network.policy
    method = METHODS[policy.algorithm](problem, problem.radio_links, clock.stopper(0.25))
    if not problem.routable.any():
        return Relaxed(method, LpFlow({}, 0.0, 0.0), 0.0, 1.0)

    def solved(spectrum: ChannelChoice, ratio: float, part: float) -> LpFlow:
        capacity, goal = Capacity(method, spectrum), goal_of(problem, ratio)
        return relax(problem, capacity, goal, clock, clock.stopper(part))

    flow = solved(method.spectrum, policy.fairness_ratio, 0.6)
    whole, upper_bound = ChannelChoice.whole(network, method.links), flow.bound
    narrowing = whole.channels / method.spectrum.channels  # Thm 1: K / m
    # The bound must also cover plans that use every channel, or have no room for some demands.
    ratio = policy.fairness_ratio if policy.objective is Objective.FAIR else 0.0
    if narrowing > 1 or ratio != policy.fairness_ratio:
        upper_bound = solved(whole, ratio, 0.3).bound
    best = flow.bound * narrowing if policy.literal else min(flow.bound * narrowing, upper_bound)
    return Relaxed(method, flow, upper_bound, best / flow.value if flow.value else 1.0)


def scheduled(lp: Relaxed, options: Options, clock: Clock) -> Plan:
    frame = lp.method.problem.network.frame

    def proven(plan: Plan, divisor: float) -> Plan:
        ratio = lp.shortfall * divisor * frame.slots / frame.usable_slots
        plan = replace(plan, summary=replace(plan.summary, proven_ratio=ratio))
        if options.on_plan:
            options.on_plan(plan)
        return plan

    if lp.method.literal:
        return proven(*Literal(lp.method, lp.flow.rates_mbps, options.seed).plan(lp.upper_bound))
    measured = Measured(lp.method, lp.flow.rates_mbps, options.seed, clock)
    fillings = measured.fillings()
    best = next(fillings)
    plan = proven(best.plan(lp.upper_bound), measured.divisor)
    for filling in fillings:
        if filling.worth() > best.worth():
            best, plan = filling, proven(filling.plan(lp.upper_bound), measured.divisor)
    return plan
