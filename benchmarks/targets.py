"""Each target, judged on the saved figures. A part that never ran gives no rows."""

from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from benchmarks import record
from benchmarks.cases import cases
from benchmarks.planner import guarantees, radios, routes
from benchmarks.soak import memory

_ROUNDING = 1e-5
_WELL_AHEAD = 1.25
_CLOSE_TO_LINEAR = 1.5  # the most that the cost of one node may grow in a tenfold mesh
_REPAIRS_IN_Y = {100: 100, 1000: 50, 10_000: 20}  # by the number of nodes
_MOST_NEW_TABLES, _LEAST_KEPT = 15, 0.95
_AT_ONCE_MS = 250


class Row(NamedTuple):
    what: str
    target: str
    measured: str
    met: bool


def rows() -> list[Row]:
    return [
        *_small(),
        *_large(),
        *_scale(),
        *_radios(),
        *_guarantees(),
        *_routes(),
        *_repair(),
        *_traffic(),
        *_agents(),
        *_soak(),
    ]


def _reaches(part: float, wanted: float) -> bool:
    return part >= wanted - _ROUNDING


def _small() -> Iterator[Row]:
    if small := cases("small"):
        slowest = max(small, key=lambda case: case.in_y("first_seconds"))
        yield Row(
            "First valid plan, up to 200 nodes",
            "Y/10",
            f"slowest {slowest.time(slowest.ours['first_seconds'])}, `{slowest.name}`",
            slowest.in_y("first_seconds") <= 0.1,
        )
    if static := [case.of_bound() for case in cases("small", "static-")]:
        least = min(static)
        yield Row("Static channels", "60% of the bound", f"least {least:.1%}", _reaches(least, 0.6))
    if exact := cases("small", "exact-"):
        optimal = sum(_reaches(case.ours["value"] / case.figures["optimum"], 1) for case in exact)
        slack = max(case.ours["bound"] / case.figures["optimum"] for case in exact) - 1
        yield Row(
            "`exact-*`",
            "the optimum, and a bound within 2% of it",
            f"{optimal} of {len(exact)} optimal, bounds within {slack:.2%}",
            optimal == len(exact) and slack <= 0.02,
        )
    if sinr := cases("small", "study-sinr-"):
        gap = fmean(case.gap for case in sinr)
        yield Row("Mean proven gap on `study-sinr-*`", "10%", f"{gap:.1%}", gap <= 0.10)


def _large() -> Iterator[Row]:
    if not (large := cases("large")):
        return
    slowest = max(large, key=lambda case: case.in_y("first_seconds"))
    least, mib = min(case.of_bound() for case in large), max(c.ours["peak_mib"] for c in large)
    yield Row(
        "300 to 1,000 nodes, the worst of each figure",
        "first plan in 1 Y; 80% of the bound in 10 Y; 1 GiB",
        f"{slowest.time(slowest.ours['first_seconds'])}; {least:.1%}; {mib:,.0f} MiB",
        slowest.in_y("first_seconds") <= 1 and _reaches(least, 0.8) and mib <= 1024,
    )


def _scale() -> Iterator[Row]:
    for case in cases("scale", "access-"):
        value, naive, mib = (
            case.ours["value"],
            case.figures["naive"]["value"],
            case.ours["peak_mib"],
        )
        ahead = f"{value / naive:.2f} times naive" if naive else f"{value:.3g} against naive's 0"
        yield Row(
            f"`{case.name}`",
            f"verified, with a bound, in 30 Y and 4 GiB; {_WELL_AHEAD} times naive",
            f"{case.time(case.ours['seconds'])}, {mib:,.0f} MiB; {ahead}",
            case.in_y("seconds") <= 30 and mib <= 4096 and value > _WELL_AHEAD * naive,
        )
    for case in cases("scale", "access-1000-sinr"):
        yield Row(
            f"Proven gap on `{case.name}`", "25% in 30 Y", f"{case.gap:.1%}", case.gap <= 0.25
        )
    if len(series := cases("scale", "first-")) > 1:
        least, most = series[0], series[-1]
        nodes = most.figures["nodes"] / least.figures["nodes"]
        time, memory = (most.ours[each] / least.ours[each] for each in ("seconds", "peak_mib"))
        yield Row(
            f"One round of search, for {nodes:g} times the nodes",
            f"close to linear: {_CLOSE_TO_LINEAR * nodes:g} times at most",
            f"{time:.1f} times the time, {memory:.1f} times the memory",
            max(time, memory) <= _CLOSE_TO_LINEAR * nodes,
        )


def _guarantees() -> Iterator[Row]:
    if found := cases("guarantees"):
        met = sum(
            not case.ours["missed_guarantees"]
            and case.figures["cost"] < guarantees.CASES[case.name].most_cost
            for case in found
        )
        yield Row("[Guarantees](#guarantees)", "all", f"{met} of {len(found)}", met == len(found))


def _radios() -> Iterator[Row]:
    if found := cases("radios"):
        met = sum(_reaches(case.figures["part"], radios.CASES[case.name].target) for case in found)
        yield Row("[Real radios](#real-radios)", "all", f"{met} of {len(found)}", met == len(found))


def _routes() -> Iterator[Row]:
    if not (found := [case.figures for case in cases("routes")]):
        return
    paths, detours, delay_ms = (
        max(figures[stage][field] for figures in found for stage in routes.STAGES)
        for field in ("paths", "detours", "delay_ms")
    )
    yield Row(
        f"Routes, also after {routes.REPAIRS} repairs, the worst of each figure",
        "2 paths; 10% with a detour; under 70 ms",
        f"{paths:.2f}; {detours:.0%}; {delay_ms:.0f} ms",
        paths <= 2 and detours <= 0.1 and delay_ms < 70,
    )
    kept = [routes.value_kept(figures) for figures in found]
    yield Row(
        "Their value, of that with unrestricted routes",
        "97% on each mesh, 98.5% on average",
        f"{min(kept):.1%}, {fmean(kept):.1%}",
        _reaches(min(kept), 0.97) and _reaches(fmean(kept), 0.985),
    )


def _repair() -> Iterator[Row]:
    if not (repairs := cases("repair")):
        return
    for nodes, in_y in _REPAIRS_IN_Y.items():
        if group := [case for case in repairs if case.figures["nodes"] == nodes]:
            slowest = max(group, key=lambda case: case.figures["seconds"][1])
            seconds = slowest.figures["seconds"][1]
            yield Row(
                f"Repair at {nodes:,} nodes, 95th percentile",
                slowest.time(slowest.y_seconds / in_y),
                f"slowest {slowest.time(seconds)}, `{slowest.name}`",
                seconds <= slowest.y_seconds / in_y,
            )
    widest = max(repairs, key=lambda case: case.figures["new_tables"][0])
    tables = widest.figures["new_tables"][0]
    yield Row(
        "Nodes with a new table for one lost link, median",
        f"{_MOST_NEW_TABLES}",
        f"most {tables:g}, `{widest.name}`",
        tables <= _MOST_NEW_TABLES,
    )
    poorest = min(repairs, key=lambda case: case.figures["kept"][0])
    kept, starved = poorest.figures["kept"][0], sum(case.figures["starved"] for case in repairs)
    yield Row(
        "The repair of a lost link",
        f"no demand starved; median {_LEAST_KEPT:.0%} of the value kept",
        f"{starved} starved; least {kept:.1%}, `{poorest.name}`",
        not starved and _reaches(kept, _LEAST_KEPT),
    )


def _traffic() -> Iterator[Row]:
    saved = record.load("traffic").get("cases", {})
    if better := [each for each in saved.values() if "of_scratch" in each]:
        lowest, ends = (min(each[key] for each in better) for key in ("lowest", "of_scratch"))
        seconds, silenced = (max(each[key] for each in better) for key in ("seconds", "silenced"))
        yield Row(
            "Moving 50 nodes to a better plan, the worst of each figure",
            "90% of the traffic, none silenced; 25 s; 95% of a plan from scratch",
            f"{lowest:.1%}, {silenced} silenced; {seconds:.0f} s; {ends:.1%}",
            lowest >= 0.9 and not silenced and seconds <= 25 and ends >= 0.95,
        )
    for each in saved.values():
        if (tables := each.get("tables_a_minute")) is not None:
            yield Row(
                "Rates that jitter by 15%",
                "97% of the traffic on average, never under 85%; 1 table a node each minute",
                f"{each['mean']:.1%}, {each['lowest']:.1%}; {tables:.2f}",
                each["mean"] >= 0.97 and each["lowest"] >= 0.85 and tables <= 1,
            )
        if (part := each.get("of_plan")) is not None:
            yield Row(
                "Beside a deaf node", "97% of the plan is carried", f"{part:.1%}", part >= 0.97
            )


def _agents() -> Iterator[Row]:
    if not (figures := record.load("agents")):
        return
    phases, nodes, period = figures["phases"], figures["nodes"], figures["period_seconds"]
    solves, tables, reports = (
        sum(phase[name] for phase in phases) for name in ("solves", "tables_sent", "reports")
    )
    yield Row(
        "Reports that change nothing that matters",
        "no solve, no table sent",
        f"{solves:.0f} and {tables:.0f} in {reports:,.0f} reports",
        reports > 0 and not solves and not tables,
    )
    for what, phase in zip(("links", "links and demands"), phases, strict=True):
        report_ms, status_ms = phase["report_ms"][1], phase["status_ms"][1]
        yield Row(
            f"{nodes:,} agents, each reporting its {what} every {period:g} s",
            f"99% of reports, and of status calls, answered in {_AT_ONCE_MS} ms",
            f"{report_ms:,.0f} ms, {status_ms:,.0f} ms",
            max(report_ms, status_ms) <= _AT_ONCE_MS and phase["connected"] == nodes,
        )


def _soak() -> Iterator[Row]:
    if not (figures := record.load("soak")):
        return
    daemon, planner = (memory.growth(figures["memory"][k]) for k in ("daemon_mib", "planner_mib"))
    yield Row(
        f"Memory over {figures['seconds']:,g} s of failures at {figures['nodes']:,} nodes",
        f"flat: a trend of {memory.FLAT:+.0%} at most",
        f"daemon {daemon:+.1%}, planner {planner:+.1%}",
        max(daemon, planner) <= memory.FLAT,
    )
