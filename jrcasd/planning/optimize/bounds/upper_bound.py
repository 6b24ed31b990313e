"""A proven upper bound, for planners that have none of their own."""

import numpy as np

from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.relaxation.constraints import no_proof
from jrcasd.planning.optimize.relaxation.cutting_planes import Relaxation
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

_CUTS = 10


def upper_bound(problem: Problem, options: Options) -> float:
    """Looser if time is short, and valid all the same."""
    data = ProblemData(problem)
    if not len(data.demands):
        return no_proof(data).bound
    relaxation = Relaxation(data, np.random.default_rng(0))
    relaxation.advance(_CUTS, Budget.of(options))
    return relaxation.proof.bound
