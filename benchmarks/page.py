"""Fills docs/benchmarks.md from the saved figures."""

from benchmarks import record, targets
from benchmarks.cases import Case, cases, footnote
from benchmarks.planner import tables as planner_tables
from benchmarks.repair import tables as repair_tables

PAGE = "benchmarks.md"
PARTS = (
    "small",
    "large",
    "scale",
    "solver",
    "delay",
    "routes",
    "protection",
    "radios",
    "guarantees",
    "repair",
)


def of_part(part: str, measured: list[Case]) -> str:
    return repair_tables.of(measured) if part == "repair" else planner_tables.of(part, measured)


def of_targets() -> str:
    rows = [(*row[:3], "yes" if row.met else "**no**") for row in targets.rows()]
    return record.table(["what", "target", "measured", "met"], rows)


def fill() -> None:
    record.fill(PAGE, "targets", of_targets())
    for part in PARTS:
        if measured := cases(part):
            record.fill(PAGE, part, f"{of_part(part, measured)}\n\n{footnote(part)}")
