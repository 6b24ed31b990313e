"""Linear programs of the form: maximise worth @ x, with matrix @ x <= limit and x within bounds.

Both engines are HiGHS. highspy keeps its basis from one solve to the next; scipy starts afresh.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import highspy
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from jrcasd.model.arrays import Floats, Ints
from jrcasd.planning.options import LpEngine

_PIVOTS_AT_ONCE = 400


class LpSolution(NamedTuple):
    columns: Floats
    prices: Floats  # for each row, what one more unit of its limit is worth: never negative


class GrowingProgram(Protocol):
    """Starts empty. New columns run from 0 to infinity until `set_bounds` says otherwise."""

    def add_rows(self, limit: Floats) -> None:
        """They have no coefficients in the columns so far."""

    def add_columns(self, worth: Floats, matrix: sp.csc_array) -> None: ...

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    def solve(
        self, seconds: float = np.inf, should_stop: Callable[[], bool] | None = None
    ) -> LpSolution | None:
        """None unless an optimum was found in time. Only highspy can be stopped on the way."""


def growing_program(engine: LpEngine) -> GrowingProgram:
    return _WarmProgram() if engine is LpEngine.HIGHSPY else _ColdProgram()


class _WarmProgram:
    def __init__(self) -> None:
        self._highs = highspy.Highs()
        for option, setting in (("output_flag", False), ("threads", 1), ("presolve", "off")):
            self._highs.setOptionValue(option, setting)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._feasible = False

    def add_rows(self, limit: Floats) -> None:
        rows = sp.csr_array((len(limit), 1))
        entries = (rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self._highs.addRows(len(limit), np.full(len(limit), -np.inf), limit, *entries)

    def add_columns(self, worth: Floats, matrix: sp.csc_array) -> None:
        count, columns = len(worth), sp.csc_array(matrix)
        entries = (columns.nnz, columns.indptr[:-1], columns.indices, columns.data)
        self._highs.addCols(count, worth, np.zeros(count), np.full(count, np.inf), *entries)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)
        self._feasible = False

    def solve(
        self, seconds: float = np.inf, should_stop: Callable[[], bool] | None = None
    ) -> LpSolution | None:
        highs = self._highs
        # The last basis stays feasible under new columns, which suits the primal simplex (4).
        highs.setOptionValue("simplex_strategy", 4 if self._feasible else 1)
        # HiGHS counts its time limit over all solves of one object.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 1e-3))
        pivots = _PIVOTS_AT_ONCE if should_stop else highspy.kHighsIInf
        highs.setOptionValue("simplex_iteration_limit", pivots)
        highs.run()
        while highs.getModelStatus() == highspy.HighsModelStatus.kIterationLimit:
            if not should_stop or should_stop():
                break
            highs.run()
        self._feasible = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not self._feasible:
            return None
        found = highs.getSolution()
        prices = np.maximum(np.array(found.row_dual), 0.0)
        return LpSolution(np.array(found.col_value), prices)


class _ColdProgram:
    def __init__(self) -> None:
        self._matrix = sp.csc_array((0, 0))
        self._limit, self._worth, self._bounds = np.zeros(0), np.zeros(0), np.zeros((0, 2))

    def add_rows(self, limit: Floats) -> None:
        rows = sp.csr_array((len(limit), len(self._worth)))
        self._matrix = sp.vstack([self._matrix, rows], format="csc")
        self._limit = np.r_[self._limit, limit]

    def add_columns(self, worth: Floats, matrix: sp.csc_array) -> None:
        self._matrix = sp.hstack([self._matrix, matrix], format="csc")
        self._worth = np.r_[self._worth, worth]
        self._bounds = np.r_[self._bounds, np.tile([0.0, np.inf], (len(worth), 1))]

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._bounds[columns] = np.c_[lower, upper]

    def solve(
        self, seconds: float = np.inf, should_stop: Callable[[], bool] | None = None
    ) -> LpSolution | None:
        limit = {"time_limit": max(seconds, 1e-3)} if np.isfinite(seconds) else {}
        found = linprog(-self._worth, self._matrix, self._limit, bounds=self._bounds, options=limit)
        if found.status != 0:
            return None
        return LpSolution(found.x, np.maximum(-found.ineqlin.marginals, 0.0))
