"""One run of the study: a planner on a network, and the verifier on its plan."""

import math
import time
from copy import copy
from dataclasses import replace
from functools import lru_cache

from benchmarks.study.design import LITERAL, SETTINGS, Outcome, Run
from benchmarks.synthetic import random_scenario
from jrcasd.formats.codec.scenario import network_of
from jrcasd.model.frame import Frame
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Algorithm, Objective, Policy
from jrcasd.planning import planners
from jrcasd.planning.classic import paper
from jrcasd.planning.classic.turns import Clock
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.warm_up import warm_up_search
from jrcasd.verify import require_valid

CELLS_FOR_A_PATH = 40  # in a lengthened frame, on average. Rounding costs each path under one.
_TO_THE_END = Options(rounds=1, threads=1)


def measure_all(runs: list[Run]) -> dict[Run, Outcome]:
    return {run: _measure(run) for run in runs}


def _measure(run: Run) -> Outcome:
    setting = next(each for each in SETTINGS if each.name == run.setting)
    options = replace(_TO_THE_END, seed=run.seed)
    if run.series == Algorithm.OPTIMIZE:
        warm_up_search()
        options = replace(options, time_limit_seconds=run.time_limit_seconds, rounds=None)
    started = time.process_time()
    network = _network(setting.model, run._replace(setting=""))
    if network.policy.algorithm in paper.METHODS:
        network, plan = _from_paper(_relaxed(network), setting.single_path, options)
    else:
        network = replace(network, policy=replace(network.policy, single_path=setting.single_path))
        plan = planners.plan(network, options)
    require_valid(network, plan)
    summary, seconds = plan.summary, time.process_time() - started
    assert summary.upper_bound is not None
    return Outcome(
        plan.frame.slots, summary.value, summary.upper_bound, summary.proven_ratio, seconds
    )


@lru_cache(maxsize=1)
def _network(model: str, run: Run) -> Network:
    scenario = random_scenario(
        run.nodes, model=model, channels=run.channels, radios=run.radios, seed=run.seed
    )
    algorithm = Algorithm(run.series.removesuffix(LITERAL))
    policy = Policy(Objective.THROUGHPUT, algorithm, literal=run.series.endswith(LITERAL))
    return replace(network_of(scenario), policy=policy)


@lru_cache(maxsize=1)
def _relaxed(network: Network) -> paper.Relaxed:
    return paper.relaxed(Problem(network), Clock(_TO_THE_END))


def _from_paper(lp: paper.Relaxed, single_path: bool, options: Options) -> tuple[Network, Plan]:
    def planned(frame: Frame) -> tuple[Network, Plan]:
        """The LP depends on neither the frame nor the number of paths."""
        method, network = copy(lp.method), lp.method.problem.network
        policy = replace(network.policy, single_path=single_path)
        method.problem = Problem(network := replace(network, frame=frame, policy=policy))
        return network, paper.scheduled(lp._replace(method=method), options, Clock(options))

    if not lp.method.literal or not lp.flow.value:
        return planned(Frame())
    ratio = planned(Frame(slots=1))[1].summary.proven_ratio
    assert ratio
    usual_path_mbps = lp.flow.value / ratio / len(lp.flow.rates_mbps)  # links carry 1 Mb/s
    return planned(Frame(slots=math.ceil(CELLS_FOR_A_PATH / usual_path_mbps)))
