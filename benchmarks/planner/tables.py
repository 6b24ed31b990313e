"""Fills docs/benchmarks.md from the saved figures."""

from collections.abc import Callable

from benchmarks import record
from benchmarks.planner import targets
from benchmarks.planner.milp import LONG_RUN
from benchmarks.planner.results import Case, cases, footnote
from benchmarks.repair import tables as repair_tables

PAGE = "benchmarks.md"


def _baseline(who: str) -> Callable[[Case], str]:
    def cell(case: Case) -> str:
        if not case.figures[who]:
            return "none fits"
        seconds_y = case.figures[who]["seconds"] / case.y_seconds
        return f"{case.of('reached', who=who):.0%} in {seconds_y:.2f} Y"

    return cell


def _beside_solver(who: str) -> Callable[[Case], str]:
    def cell(case: Case) -> str:
        return next((f"{c.of('reached', who=who):.1%}" for c in _small(case)), "not measured")

    return cell


def _small(case: Case) -> list[Case]:
    return [other for other in cases("small") if other.name == case.name]


def _before_and_after(field: str, form: str = ",.1f") -> Callable[[Case], str]:
    return lambda case: " → ".join(
        format(case.figures[when][field], form) for when in ("before", "after")
    )


_Columns = dict[str, Callable[[Case], object]]
_FROM_SCRATCH: _Columns = {
    "nodes": lambda case: case.figures["nodes"],
    "first plan": lambda c: (
        f"{c.of('reached', 'first_value'):.0%} in {c.in_y('first_seconds'):.3f} Y"
    ),
    "last plan": lambda case: f"**{case.of('reached'):.1%}** in {case.in_y('seconds'):.2f} Y",
    "proven gap": lambda case: f"{case.gap:.1%}",
    "paper": _baseline("paper"),
    "naive": _baseline("naive"),
}
_TABLES: dict[str, _Columns] = {
    "small": _FROM_SCRATCH,
    "large": _FROM_SCRATCH,
    "generated": {
        "first plan": lambda case: f"{case.in_y('first_seconds'):.2f} Y",
        "last plan": lambda case: f"{case.in_y('seconds'):.2f} Y",
        "smallest share": lambda case: f"{case.ours['value']:.4g}",
        "bound": lambda case: f"{case.ours['bound']:.4g}",
        "memory": lambda case: f"{case.ours['peak_mib']:,.0f} MiB",
        "naive's share": lambda c: (
            f"{c.figures['naive']['value']:.4g}" if c.figures["naive"] else ""
        ),
    },
    "solver": {
        "default planner, 2 Y": _beside_solver("optimize"),
        "MILP, 2 Y": lambda case: f"{case.of('reached', 'same_time', 'milp'):.1%}",
        f"MILP, {2 * LONG_RUN} Y": lambda case: f"{case.of('reached', 'long_run', 'milp'):.1%}",
    },
    "delay": {
        "worst case, no queue": _before_and_after("worst_ms"),
        "emulated, half load": _before_and_after("half_load_ms"),
        "emulated, full load": _before_and_after("full_load_ms"),
        "delivered Mb/s": _before_and_after("delivered_mbps", ",.6g"),
        "collisions": _before_and_after("collisions", "d"),
        "cost": lambda case: f"{case.figures['seconds'] / case.y_seconds:.3f} Y",
    },
}


def of_part(part: str, measured: list[Case]) -> str:
    if part == "repair":
        return repair_tables.of(measured)
    columns = _TABLES[part]
    rows = ([case.name, *(cell(case) for cell in columns.values())] for case in measured)
    return record.table(["scenario", *columns], rows)


def of_targets() -> str:
    rows = [(*row[:3], "yes" if row.met else "**no**") for row in targets.rows()]
    return record.table(["what", "target", "measured", "met"], rows)


def fill_page() -> None:
    record.fill(PAGE, "targets", of_targets())
    for part in _TABLES:
        if measured := cases(part):
            record.fill(PAGE, part, f"{of_part(part, measured)}\n\n{footnote(part)}")
