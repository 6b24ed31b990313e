"""The figures of plans from scratch as tables."""

from collections.abc import Callable
from typing import TypeAlias

from benchmarks import record
from benchmarks.cases import Case
from benchmarks.planner.milp import LONG_RUN
from benchmarks.planner.quality import SMALL_BUDGET_Y
from benchmarks.planner.radios import CASES as RADIO_CASES
from benchmarks.planner.routes import STAGES, value_kept

_Columns: TypeAlias = dict[str, Callable[[Case], object]]


def _plan(who: str, value: str = "value", seconds: str = "seconds") -> Callable[[Case], str]:
    def cell(case: Case) -> str:
        if not case.figures[who]:
            return ""
        return f"{case.of_bound(value, who):.1%} in {case.time(case.figures[who][seconds])}"

    return cell


def _before_and_after(field: str, form: str = ",.1f") -> Callable[[Case], str]:
    return lambda case: " → ".join(
        format(case.figures[when][field], form) for when in ("before", "after")
    )


def _by_stage(field: str, form: str) -> Callable[[Case], str]:
    def cell(case: Case) -> str:
        free, *ours = (format(case.figures[at][field], form) for at in ("unrestricted", *STAGES))
        return f"{' → '.join(ours)} ({free})"

    return cell


_DEFAULT_PLANNER: _Columns = {
    "nodes": lambda case: f"{case.figures['nodes']:,}",
    "bound": lambda case: f"{case.ours['bound']:.5g}",
    "first plan": _plan("optimize", "first_value", "first_seconds"),
    "last plan": _plan("optimize"),
}
_MEMORY: _Columns = {"memory": lambda case: f"{case.ours['peak_mib']:,.0f} MiB"}
_BASELINES: _Columns = {"paper": _plan("paper"), "naive": _plan("naive")}
_TABLES: dict[str, _Columns] = {
    "small": _DEFAULT_PLANNER | _BASELINES,
    "large": _DEFAULT_PLANNER | _MEMORY | _BASELINES,
    "scale": _DEFAULT_PLANNER | _MEMORY | {"naive": _plan("naive")},
    "solver": {
        "budget": lambda case: case.time(SMALL_BUDGET_Y * case.y_seconds),
        "default planner": lambda case: f"{case.of_bound():.1%}",
        "MILP": lambda case: f"{case.of_bound('same_time', 'milp'):.1%}",
        f"MILP in {LONG_RUN} budgets": lambda case: f"{case.of_bound('long_run', 'milp'):.1%}",
    },
    "delay": {
        "worst case, no queue": _before_and_after("worst_ms"),
        "emulated, half load": _before_and_after("half_load_ms"),
        "emulated, full load": _before_and_after("full_load_ms"),
        "delivered Mb/s": _before_and_after("delivered_mbps", ",.6g"),
        "collisions": _before_and_after("collisions", "d"),
        "cost": lambda case: case.time(case.figures["seconds"]),
    },
    "radios": {
        "against": lambda case: RADIO_CASES[case.name].against,
        "value": lambda case: f"{case.figures['part']:.1%}",
        "target": lambda case: f"{RADIO_CASES[case.name].target:.0%}",
        "proven gap": lambda case: f"{case.gap:.1%}",
    },
    "guarantees": {
        "missed": lambda case: case.ours["missed_guarantees"],
        "cost in value": lambda case: f"{case.figures['cost']:.1%}",
    },
    "routes": {
        "value": lambda case: format(value_kept(case.figures), ".1%"),
        "paths": _by_stage("paths", ".2f"),
        "with a detour": _by_stage("detours", ".0%"),
        "worst delay, ms": _by_stage("delay_ms", ".0f"),
    },
    "protection": {
        "cost in value": lambda case: format(
            1 - case.figures["after"]["value"] / case.figures["before"]["value"], ".1%"
        ),
        "losses": _before_and_after("losses", ",d"),
        "silenced": _before_and_after("silenced", "d"),
        "arrives, 10th percentile": _before_and_after("tenth_percentile", ".0%"),
        "arrives, median": _before_and_after("median", ".0%"),
    },
}


def of(part: str, measured: list[Case]) -> str:
    columns = _TABLES[part]
    rows = ([case.name, *(cell(case) for cell in columns.values())] for case in measured)
    return record.table(["mesh", *columns], rows)
