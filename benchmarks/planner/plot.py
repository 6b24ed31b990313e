"""Quality against time: docs/benchmarks.png."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks import record
from benchmarks.cases import Case, cases
from benchmarks.planner.milp import LONG_RUN
from benchmarks.planner.quality import SMALL_BUDGET_Y
from jrcasd.model.arrays import Floats

_BLUE, _ORANGE, _GREEN, _PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"  # safe for all readers
_EARLIEST_Y = 0.003


def draw() -> None:
    if not (small := cases("small")):
        return
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    overall, *panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    _panel(overall, f"{len(small)} meshes: mean, and least to most", small)
    for axes, case in zip(panels, reversed(cases("solver")), strict=False):
        _panel(axes, case.name, [case])
        times_y = np.geomspace(_EARLIEST_Y, LONG_RUN * SMALL_BUDGET_Y, 300)
        axes.plot(times_y, _curve(case, "milp", times_y), "--", color=_PINK, label="HiGHS MILP")
    figure.supxlabel(f"time in Y ({1000 * small[0].y_seconds:,.0f} ms)")
    figure.supylabel("value as a part of the proven bound")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(record.docs_folder() / "benchmarks.png", dpi=90)


def _panel(axes: Axes, title: str, group: list[Case]) -> None:
    axes.set(title=title, xscale="log", ylim=(-0.03, 1.05))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    times_y = np.geomspace(_EARLIEST_Y, SMALL_BUDGET_Y, 300)
    curves = np.array([_curve(case, "optimize", times_y) for case in group])
    axes.plot(times_y, curves.mean(axis=0), color=_BLUE, linewidth=2, label="default planner")
    axes.fill_between(times_y, curves.min(axis=0), curves.max(axis=0), color=_BLUE, alpha=0.12)
    for who, colour, marker in ("paper", _ORANGE, "s"), ("naive", _GREEN, "^"):
        if not (ran := [case for case in group if case.figures[who]]):
            continue
        seconds_y = np.mean([case.figures[who]["seconds"] / case.y_seconds for case in ran])
        part = np.mean([case.of_bound(who=who) for case in ran])
        axes.plot(max(seconds_y, _EARLIEST_Y), part, marker, color=colour, markersize=8, label=who)


def _curve(case: Case, who: str, times_y: Floats) -> Floats:
    seconds, value = np.array([(0.0, 0.0), *case.figures[who]["trace"]]).T
    in_hand = value[np.searchsorted(seconds, times_y * case.y_seconds, side="right") - 1]
    return np.asarray(in_hand / case.ours["bound"])
