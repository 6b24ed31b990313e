"""Graph multicolouring: first fit, then bisection on the frame's length.

Every schedule here holds every needed cell. Each step of the bisection is one run of `pack`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from jrcasd.model.arrays import Ints
from jrcasd.model.errors import refusal
from jrcasd.model.frame import Frame
from jrcasd.planning.classic.channel_assignment import connect
from jrcasd.planning.classic.rules import SharingRules
from jrcasd.planning.classic.shortest import Way
from jrcasd.planning.classic.timetable import Timetable
from jrcasd.planning.classic.turns import Clock
from jrcasd.planning.problem import Problem
from jrcasd.planning.radios import Cells


def length_of(cells: Cells) -> int:
    return int(cells.slot.max(initial=-1)) + 1


def in_enough_slots(
    place: Callable[[range], Timetable], needed: Mapping[int, int], least: int
) -> Cells:
    """Run a placement in ever longer frames, until every link has its cells."""
    slots = 4 * least
    while True:
        timetable = place(range(slots))
        short = [link for link, count in needed.items() if timetable.count(link) < count]
        if not short:
            return _without_gaps(timetable.cells())
        if slots >= sum(needed.values()):  # a slot for each: only the channels can be at fault
            name = timetable.rules.problem.network.link_name(short[0])
            problem = f"found no way to tune the radios that leaves link {name} a channel"
            raise refusal("policy.staticChannels", problem)
        slots *= 4


def first_fit(problem: Problem, needed: Mapping[int, int], least: int) -> Cells:
    """The baseline: links at the busiest nodes first, each in the earliest cells that fit."""
    network, rules = problem.network, SharingRules(problem, needed)
    busy = np.zeros(len(network.nodes))
    for link, count in needed.items():
        busy[list(rules.ends[link])] += count
    busy /= network.nodes.radios
    order = sorted(needed, key=lambda link: -busy[list(rules.ends[link])].sum())
    tuned = connect(problem, [Way(0, tuple(order))])

    def place(slots: range) -> Timetable:
        timetable = Timetable(rules, slots, tuned)
        for link in order:
            timetable.place(link, needed[link])
        return timetable

    return in_enough_slots(place, needed, least)


def searched(problem: Problem, needed: Ints, best: Cells, least: int, clock: Clock) -> Cells:
    """Have the default planner's search pack the cells into fewer and fewer slots."""
    from jrcasd.planning.optimize.scheduling.packing import pack

    stop, hopeless = clock.stopper(), least - 1
    while length_of(best) > least and not stop():
        last_try = length_of(best) - 1 <= hopeless
        slots = min(length_of(best) - 1, math.ceil((hopeless + length_of(best)) / 2))
        options = clock.rest()
        if not last_try:
            options = replace(options, time_limit_seconds=options.time_limit_seconds / 4)
        shorter = Problem(replace(problem.network, frame=Frame(slots)))
        if (cells := pack(shorter, needed, slots, options)) is not None:
            best = _without_gaps(cells)
        elif last_try:
            break
        else:
            hopeless = slots
    return best


def _without_gaps(cells: Cells) -> Cells:
    return cells._replace(slot=np.unique(cells.slot, return_inverse=True)[1])
