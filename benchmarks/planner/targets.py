"""Each target, judged on the saved figures. A part that never ran gives no rows."""

from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from benchmarks import record
from benchmarks.planner.results import Case, cases

_ROUNDING = 1e-5  # the suite's figures have six digits
_OWN_ROWS = ("single-path-", "static-")
_WELL_AHEAD = 1.25
_CLOSE_TO_LINEAR = 1.5  # the most that the cost of one node may grow in a tenfold mesh
_KEEPING_UP_MS, _AT_ONCE_MS = 1000, 250


class Row(NamedTuple):
    what: str
    target: str
    measured: str
    met: bool


def rows() -> list[Row]:
    return [*_small(), *_large(), *_generated(), *_agents()]


def _reaches(part: float, wanted: float) -> bool:
    return part >= wanted - _ROUNDING


def _near_reached(what: str, group: list[Case]) -> Row:
    mean, worst = fmean(c.of("reached") for c in group), min(group, key=lambda c: c.of("reached"))
    return Row(
        what,
        "mean 100% of `reached`, none under 97%",
        f"mean {mean:.1%}, least {worst.of('reached'):.1%} ({worst.name}); "
        f"mean {fmean(c.of('bound') for c in group):.1%} of `bound`",
        _reaches(mean, 1) and _reaches(worst.of("reached"), 0.97),
    )


def _small() -> Iterator[Row]:
    if not (small := cases("small")):
        return
    plain = [case for case in small if not case.name.startswith(_OWN_ROWS)]
    yield _near_reached("Up to 200 nodes, within 2 Y", plain)

    slowest = max(small, key=lambda case: case.in_y("first_seconds"))
    poorest = min(small, key=lambda case: case.of("reached", "first_value"))
    seconds_y, part = slowest.in_y("first_seconds"), poorest.of("reached", "first_value")
    yield Row(
        "The same, first valid plan",
        "within 0.1 Y, at 75% of `reached`",
        f"slowest {seconds_y:.3f} Y ({slowest.name}), least {part:.1%} ({poorest.name})",
        seconds_y <= 0.1 and _reaches(part, 0.75),
    )
    yield _near_reached("One path per demand", cases("small", "single-path-"))

    static = [case.of("bound") for case in cases("small", "static-")]
    measured = ", ".join(f"{part:.1%}" for part in static)
    yield Row("Static channels", "60% of `bound`", measured, _reaches(min(static), 0.6))

    exact = cases("small", "exact-")
    optimal = sum(_reaches(case.of("optimum"), 1) for case in exact)
    slack = max(case.of("optimum", "bound") for case in exact) - 1
    yield Row(
        "`exact-*`",
        "the optimum, and a bound within 2% of it",
        f"{optimal} of {len(exact)} optimal, bounds within {slack:.2%}",
        optimal == len(exact) and slack <= 0.02,
    )

    sinr = cases("small", "study-sinr-")
    given = [case.figures["targets"] for case in sinr]
    ours, theirs = fmean(c.gap for c in sinr), fmean(1 - t["reached"] / t["bound"] for t in given)
    target = f"half of the prototype's {theirs:.1%}"
    yield Row("Mean proven gap on `study-sinr-*`", target, f"{ours:.1%}", ours <= theirs / 2)


def _large() -> Iterator[Row]:
    for case in cases("large"):
        goal, wanted = ("bound", 0.8) if case.name == "scale-1000-access" else ("reached", 1.0)
        first_y, mib = case.in_y("first_seconds"), case.ours["peak_mib"]
        yield Row(
            f"`{case.name}`",
            f"first plan in 1 Y; {wanted:.0%} of `{goal}` in 10 Y; 1 GiB",
            f"{first_y:.2f} Y; {case.of(goal):.1%}; {mib:,.0f} MiB",
            first_y <= 1 and _reaches(case.of(goal), wanted) and mib <= 1024,
        )


def _generated() -> Iterator[Row]:
    for case in cases("generated", "access-"):
        value, naive, mib = (
            case.ours["value"],
            case.figures["naive"]["value"],
            case.ours["peak_mib"],
        )
        ahead = f"{value / naive:.2f} times naive" if naive else f"{value:.3g} against naive's 0"
        yield Row(
            f"`{case.name}`",
            f"verified, with a bound, in 30 Y and 4 GiB; {_WELL_AHEAD} times naive",
            f"{case.in_y('seconds'):.1f} Y, {mib:,.0f} MiB, gap {case.gap:.1%}; {ahead}",
            case.in_y("seconds") <= 30 and mib <= 4096 and value > _WELL_AHEAD * naive,
        )
    if series := cases("generated", "first-"):
        least, most = series[0], series[-1]
        nodes = most.figures["nodes"] / least.figures["nodes"]
        time, memory = (most.ours[each] / least.ours[each] for each in ("seconds", "peak_mib"))
        yield Row(
            f"One round of search, for {nodes:g} times the nodes",
            f"close to linear: {_CLOSE_TO_LINEAR * nodes:g} times at most",
            f"{time:.1f} times the time, {memory:.1f} times the memory",
            max(time, memory) <= _CLOSE_TO_LINEAR * nodes,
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
            f"99% of reports answered in {_KEEPING_UP_MS:,} ms, "
            f"of status calls in {_AT_ONCE_MS} ms",
            f"{report_ms:,.0f} ms, {status_ms:,.0f} ms",
            report_ms <= _KEEPING_UP_MS
            and status_ms <= _AT_ONCE_MS
            and phase["connected"] == nodes,
        )
