"""Repair's figures as tables."""

from benchmarks import record
from benchmarks.cases import Case
from benchmarks.repair.cases import STAGES
from benchmarks.repair.events import KINDS


def of(cases: list[Case]) -> str:
    return "\n\n".join(
        record.table(["mesh/search", *row(cases[0])], ([c.name, *row(c).values()] for c in cases))
        for row in (_times, _costs, _stages)
    )


def _ms(*seconds: float) -> str:
    return ", ".join(f"{1000 * each:,.1f}" for each in seconds)


def _times(case: Case) -> dict[str, str]:
    figures = case.figures
    return {
        "events": f"{figures['events']}",
        "found the search running": f"{figures['found_search']:.0%}",
        "median": case.time(figures["seconds"][0]),
        "95th percentile": case.time(figures["seconds"][1]),
        **{f"{kind}, ms": _ms(*figures["seconds_by_kind"].get(kind, [])) for kind in KINDS},
    }


def _costs(case: Case) -> dict[str, str]:
    figures = case.figures
    return {
        "links lost": f"{figures['links_lost']}",
        "nodes with a new table: median, most": "{:g}, {:g}".format(*figures["new_tables"]),
        "value kept: median, least": "{:.1%}, {:.1%}".format(*figures["kept"]),
        "demands starved": f"{figures['starved']}",
        "after the search": f"{figures['of_scratch']:.1%}" if "of_scratch" in figures else "",
        "plans checked": f"{figures['checked']}",
    }


def _stages(case: Case) -> dict[str, str]:
    means = case.figures["stage_seconds"]
    stages = {f"{stage} ms": _ms(means[stage]) if stage in means else "" for stage in STAGES}
    return stages | {"`GetPlan` adds, ms": _ms(case.figures["fetch_seconds"])}
