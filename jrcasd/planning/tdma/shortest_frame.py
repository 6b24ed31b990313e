"""Minimum-length link scheduling (Al-Ayyoub and Gupta, Thm 6 and 7), by the policy's algorithm.

Every link gets all its cells, and the ratio to a proven lower bound comes with the frame.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Ints
from jrcasd.model.delta import rows_of
from jrcasd.model.errors import refusal
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Algorithm
from jrcasd.planning.assemble import assemble
from jrcasd.planning.classic.fit import MOST_RADIO_LINKS, beyond_classic, check_supported
from jrcasd.planning.classic.method import Method
from jrcasd.planning.classic.paper import METHODS
from jrcasd.planning.classic.rules import SharingRules
from jrcasd.planning.classic.spectrum import ChannelChoice
from jrcasd.planning.classic.timetable import Timetable
from jrcasd.planning.classic.turns import Clock
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.radios import Cells
from jrcasd.planning.tdma import bounds
from jrcasd.planning.tdma.multicolouring import first_fit, in_enough_slots, length_of, searched

_NONE = np.zeros(0, dtype=np.int64)


class ShortestFrame(NamedTuple):
    network: Network  # with the frame that was found, and no demands
    plan: Plan  # not yet verified
    slots: int  # reserved ones not counted
    lower_bound_slots: int
    proven_ratio: float


def shortest_frame(
    network: Network, needed: Ints, options: Options, most_slots: int
) -> ShortestFrame:
    """`needed` gives each link's cells. Raises InputError if they cannot fit `most_slots`."""
    network.require_slots("the search for the shortest frame")
    network = replace(network, policy=replace(network.policy, protect=False))  # it has no routes
    network = replace(network, demands=rows_of(network.demands, _NONE))
    if field := beyond_classic(network):
        raise refusal("", f"the search for the shortest frame cannot keep {field}")
    check_supported(network)
    started, clock = time.monotonic(), Clock(options)
    problem = Problem(network)
    _check_possible(problem, needed)
    cells, least, ratio = Cells(_NONE, _NONE, _NONE), 0, 1.0
    if needed.any():
        cells, least, ratio = _schedule(problem, needed, most_slots, clock)
    slots, reserved = length_of(cells), network.frame.reserved_slots
    network = replace(network, frame=replace(network.frame, slots=reserved + max(1, slots)))
    plan = assemble(Problem(network), cells._replace(slot=cells.slot + reserved), {}, None)
    summary = replace(plan.summary, solve_seconds=time.monotonic() - started)
    return ShortestFrame(network, replace(plan, summary=summary), slots, least, ratio)


def _schedule(
    problem: Problem, needed: Ints, most_slots: int, clock: Clock
) -> tuple[Cells, int, float]:
    policy, links = problem.network.policy, np.flatnonzero(needed)
    by_link = dict(zip(links.tolist(), needed[links].tolist(), strict=True))
    bound, method = bounds.by_radios(problem, needed), None
    if len(links) <= MOST_RADIO_LINKS:
        general = Algorithm.WEIGHTS if problem.interference.additive else Algorithm.PAIRWISE_LP
        method = METHODS.get(policy.algorithm, METHODS[general])(problem, links, clock.stopper(0.1))
        bound = max(bound, bounds.by_rows(method, needed))
        if not policy.literal:
            bound = max(bound, bounds.by_cliques(problem, needed, clock.stopper(0.1)))
    least = math.ceil(bound * (1 - 1e-12))
    if least > most_slots:
        raise refusal("needs", f"they take at least {least:,} slots; the limit is {most_slots:,}")

    candidates = [] if policy.algorithm in METHODS else [first_fit(problem, by_link, least)]
    if method:
        rules = method.rules(by_link)
        for place in _placements(method):
            candidates.append(in_enough_slots(partial(place, rules, by_link), by_link, least))
    cells = min(candidates, key=length_of)
    if policy.algorithm is Algorithm.OPTIMIZE:
        cells = searched(problem, needed, cells, least, clock)
    # Whole slots, and the fault in Thm 6, can take a schedule past the paper's ratio.
    promised = _paper_ratio(method) if method and policy.literal else 1.0
    return cells, least, max(promised, length_of(cells) / least)


def _placements(
    method: Method,
) -> list[Callable[[SharingRules, Mapping[int, int], range], Timetable]]:
    """Those of the method's placements that the policy's algorithm tries."""
    policy = method.problem.network.policy
    if policy.algorithm in METHODS:
        return [method.place] if policy.literal else [method.place, method.place_greedily]
    # The paper's order often gives the search a better start than first fit.
    is_a_start = policy.algorithm is Algorithm.OPTIMIZE and not policy.static_channels
    return [method.place_greedily] if is_a_start else []


def _paper_ratio(method: Method) -> float:
    whole = ChannelChoice.whole(method.problem.network, method.links)
    return method.paper_divisor() * method.subframes * whole.channels / method.spectrum.channels


def _check_possible(problem: Problem, needed: Ints) -> None:
    network, links = problem.network, problem.network.links
    for wrong, why in (
        (links.wired, "is wired, and takes no slots"),
        (links.capacity_mbps <= 0, "has no capacity"),
        (~problem.link_channels.any(axis=1), "has no channel that both ends may use"),
        (~problem.usable, "misses its SINR even with a channel to itself"),
    ):
        for link in np.flatnonzero(wrong & (needed > 0)).tolist():
            raise refusal("needs", f"link {network.link_name(link)} {why}")
    cells = ChannelChoice.whole(network, np.arange(len(links))).at_nodes(needed.astype(float))
    room = network.nodes.max_cells
    for node in np.flatnonzero((room > 0) & (cells > room)).tolist():
        name = network.nodes.ids[node]
        raise refusal(
            "needs", f"node {name} needs {cells[node]:.0f} cells; its maxCells is {room[node]}"
        )
