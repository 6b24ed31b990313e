"""Graph multicolouring: fit given numbers of cells into a frame, with no routes involved.

Metropolis sweeps over the arcs that are short, with breakout weights (Morris, 1993). The cells are
always valid; failure proves nothing. A sweep prices all cells for each such arc.
"""

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.ejection import CellValues
from jrcasd.planning.core.moves import new_scheduler, sweep
from jrcasd.planning.core.occupancy import as_cells, holdings
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.core.tunings import common_tuning
from jrcasd.planning.optimize.scheduling.channel_assignment import retune
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from jrcasd.planning.radios import Cells

_SWEEPS_PER_ROUND, _ROUNDS = 400, 25
_TUNING_SWEEPS = 400
_WEIGHT_STEP, _MEMORY, _TEMPERATURE = 0.1, 0.995, 0.02


def pack(problem: Problem, cells_needed: Ints, slots: int, options: Options) -> Cells | None:
    """`cells_needed` is by link, and `slots` the frame's. None if no way was found in time."""
    data, budget = ProblemData(problem), Budget.of(options)
    assert data.slots == slots
    random = np.random.default_rng(options.seed % 2**64)
    needed = np.zeros(data.arcs)
    needed[: data.radio_arcs] = cells_needed[problem.radio_links]
    scheduler = new_scheduler(data, _tuning(data, needed, random), random)
    weights = np.ones(data.arcs)
    values = CellValues(needed, weights, 0.1, 0.0)
    for _ in range(_SWEEPS_PER_ROUND * (options.rounds or _ROUNDS)):
        short = random.permutation(np.flatnonzero(scheduler.occupancy.held < needed))
        sweep(scheduler, values, short, _TEMPERATURE)
        short = np.flatnonzero(scheduler.occupancy.held < needed)
        if not len(short):
            return as_cells(data, holdings(data, scheduler.occupancy))
        if budget.spent():
            break
        weights += (1 - weights) * (1 - _MEMORY)
        weights[short] += _WEIGHT_STEP
    return None


def _tuning(data: ProblemData, needed: Floats, random: np.random.Generator) -> Bools:
    tuning, fixed = common_tuning(data), data.distinct.is_static
    if not fixed.any():
        return tuning
    return retune(data, tuning, fixed, needed, needed > 0, _TUNING_SWEEPS, 1.0, random)
