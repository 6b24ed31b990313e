"""The meshes that are repaired, each with the search on and off, and what is kept of a series."""

from collections import Counter
from statistics import fmean, median

import numpy as np

from benchmarks import scenarios
from benchmarks.record import Figures
from benchmarks.repair.events import KINDS, LINK_LOST, TARGET_KINDS
from benchmarks.repair.run import run
from jrcasd.formats.codec.scenario import network_of
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.planning.warm_up import warm_up

SEARCH_SECONDS = 10  # the daemon's default
STAGES = "queue", "apply", "plan", "verify", "encode", "transfer", "store"
_EVENTS = {
    "access-secondary": 66,
    "study-secondary-k15i10-fair": 66,
    "study-sinr-k15i10-fair": 66,
    "study-sinr-k3i2-throughput": 66,
    "access-1000": 44,
    "pairs-1000": 44,
    "access-10000": 22,
}


def names() -> list[str]:
    return [f"{mesh}/{search}" for mesh in _EVENTS for search in ("on", "off")]


def measure(
    name: str, events: int | None = None, search_seconds: float = SEARCH_SECONDS
) -> Figures:
    mesh, search = name.split("/")
    scenario = scenarios.scenario(mesh)
    series, changed = run(
        scenario, events or _EVENTS[mesh], search_seconds if search == "on" else 0
    )
    figures = {"nodes": len(scenario.nodes)} | summarised(series)
    if search == "on":
        warm_up()
        scratch = planners.plan(network_of(changed), Options(search_seconds))
        figures["of_scratch"] = series["last_value"] / scratch.summary.value
    return figures


def summarised(series: Figures) -> Figures:
    def of(*kinds: str) -> list[Figures]:
        return [event for event in series["events"] if event["kind"] in kinds]

    def spread(events: list[Figures]) -> list[float]:
        return list(np.percentile([event["seconds"] for event in events], [50, 95]))

    timed, lost = of(*TARGET_KINDS), of(LINK_LOST)
    totals = sum((event["stages"] for event in timed), Counter[tuple[str, str]]())
    return {
        "events": len(timed),
        "checked": series["checked"],
        "found_search": fmean(event["found_search"] for event in timed),
        "seconds": spread(timed),
        "seconds_by_kind": {kind: spread(of(kind)) for kind in KINDS if of(kind)},
        "fetch_seconds": median(event["fetch_seconds"] for event in timed),
        "stage_seconds": {
            stage: totals[stage, "sum"] / totals[stage, "count"]
            for stage in STAGES
            if totals[stage, "count"]
        },
        "links_lost": len(lost),
        "new_tables": [median(each := [event["nodes"] for event in lost]), max(each)],
        "kept": [median(each := [event["kept"] for event in lost]), min(each)],
        "starved": sum(event["starved"] for event in lost),
    }
