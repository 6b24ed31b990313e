"""The baseline: one shortest path for each demand, and first fit for its cells.

It guarantees nothing but validity, and fills the frame at most twice.
"""

from jrcasd.model.plan import Plan
from jrcasd.planning.classic.channel_assignment import connected_ways
from jrcasd.planning.classic.filling import Filling, must_serve_all
from jrcasd.planning.classic.rules import SharingRules
from jrcasd.planning.classic.timetable import Timetable
from jrcasd.planning.classic.turns import Clock, all_together, best_first, one_by_one
from jrcasd.planning.optimize.bounds.upper_bound import upper_bound
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem


def plan(problem: Problem, options: Options) -> Plan:
    frame, clock = problem.network.frame, Clock(options)
    ways, tuned = connected_ways(problem)
    ways = best_first(problem, ways)
    rules = SharingRules(problem, (link for way in ways for link in way.links))
    slots = range(frame.reserved_slots, frame.slots)
    # In a large mesh the paths alone can use up the time, and an empty frame helps nobody.
    stop, tried = clock.stopper(0.9, least=0.5), []
    if not must_serve_all(problem):
        # Where only the sum counts, it usually pays to serve the cheap demands in full.
        tried.append(eager := Filling(Timetable(rules, slots, tuned)))
        one_by_one(eager, ways, stop)
    if not (tried and stop()):
        tried.append(even := Filling(Timetable(rules, slots, tuned)))
        all_together(even, dict.fromkeys(ways, 1.0), stop)
        one_by_one(even, ways, stop)
    return max(tried, key=Filling.worth).plan(upper_bound(problem, clock.rest()))
