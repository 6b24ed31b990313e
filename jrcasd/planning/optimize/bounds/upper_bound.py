"""A proven upper bound with no search, for dense meshes and for planners that have none."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.relaxation.constraints import clique_constraints, no_proof
from jrcasd.planning.optimize.relaxation.cutting_planes import Relaxation
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem

_CUTS = 10


class _WithoutConflicts(ProblemData):
    """Fit for bounds only: leaving conflicts out loosens one, and cannot make it wrong."""

    @cached_property
    def conflict_graph(self) -> sp.csr_array:
        return sp.eye_array(self.radio_arcs, dtype=bool, format="csr")


def upper_bound(problem: Problem, options: Options) -> float:
    """Looser if time is short, and valid all the same."""
    if not len(problem.routed):
        return no_proof(ProblemData(problem)).bound
    return relaxed(problem, Budget.of(options)).proof.bound


def relaxed(problem: Problem, budget: Budget, cuts: int = _CUTS) -> Relaxation:
    """A dense mesh has only the cliques that its model knows without a list of conflicts."""
    random = np.random.default_rng(0)
    if problem.is_dense:
        data = _WithoutConflicts(problem)
        cliques = problem.interference.cliques(problem.radio_links).astype(float)
        cliques.resize((cliques.shape[0], data.arcs))
        relaxation = Relaxation(data, random, clique_constraints(data, cliques))
    else:
        relaxation = Relaxation(ProblemData(problem), random)
    relaxation.advance(cuts, budget)
    return relaxation
