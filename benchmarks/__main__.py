"""Measures the planner and the daemon against their targets, and updates docs/benchmarks.md."""

import argparse
import os
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import cases, page, scenarios, yardstick
from benchmarks.planner import delay, guarantees, milp, plot, protection, quality, radios, routes
from benchmarks.record import Figures
from benchmarks.repair import cases as repair
from jrcasd.planning.options import Options

PROGRAMS = "wifi", "traffic", "agents"  # parts that keep their own figures
EVERYTHING = [*page.PARTS, *PROGRAMS]


class Part(NamedTuple):
    names: list[str]
    measure: Callable[[str], Figures]


def parts_of(arguments: argparse.Namespace) -> dict[str, Part]:
    """Those that were asked for, each with the cases that were asked for."""
    repairing = partial(
        repair.measure, events=arguments.events, search_seconds=arguments.search_seconds
    )
    every = {
        "small": Part(scenarios.small(), quality.small),
        "large": Part(scenarios.large(), quality.large),
        "scale": Part(list(quality.SCALE), quality.scale),
        "solver": Part(milp.names(), milp.measure),
        "delay": Part(["access-secondary", "clusters", *scenarios.real()], _delay),
        "routes": Part(routes.NAMES, routes.measure),
        "protection": Part(protection.NAMES, protection.measure),
        "radios": Part(list(radios.CASES), radios.measure),
        "guarantees": Part(list(guarantees.CASES), guarantees.measure),
        "repair": Part(repair.names(), repairing),
    }
    patterns = arguments.only or ["*"]
    return {
        part: Part(chosen, measure)
        for part, (names, measure) in every.items()
        if part in arguments.parts
        if (chosen := [name for name in names if any(fnmatch(name, each) for each in patterns)])
    }


def _delay(name: str) -> Figures:
    options = Options(quality.SMALL_BUDGET_Y * yardstick.seconds())
    return delay.run(scenarios.scenario(name), options)


def run_part(title: str, part: Part, keep: bool) -> list[str]:
    """The cases that failed. The others are still worth their minutes."""
    y_seconds, measured = yardstick.seconds(), {}
    for name in part.names:
        started = time.monotonic()
        try:
            measured[name] = part.measure(name)
        except Exception:
            traceback.print_exc()
        print(f"{title}: {name} took {time.monotonic() - started:.0f} s", flush=True)
    if found := [cases.Case(name, figures, y_seconds) for name, figures in measured.items()]:
        print(f"\n{page.of_part(title, found)}\nY = {1000 * y_seconds:,.0f} ms\n", flush=True)
        if keep:
            cases.save(title, y_seconds, measured)
    return [f"{title} {name}" for name in part.names if name not in measured]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(EVERYTHING)} (default: all); or page, to measure nothing",
    )
    add("--list", action="store_true", help="print the cases, and measure nothing")
    add("--only", nargs="+", metavar="PATTERN", help="just these cases; saves nothing")
    add("--save", action="store_true", help="with --only: these cases replace the part's figures")
    add("--events", type=int, metavar="N", help="repair: changes to each mesh (default: by size)")
    add(
        "--search-seconds",
        type=float,
        default=repair.SEARCH_SECONDS,
        metavar="S",
        help="repair: the daemon's time limit when its search is on (default: %(default)s)",
    )
    add("--daemon-from", type=Path, metavar="CHECKOUT", help="repair with another release's daemon")
    return parser


def _arguments(parser: argparse.ArgumentParser) -> argparse.Namespace:
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*EVERYTHING, "page"}:
        parser.error(f"there is no part {min(unknown)}")
    if (arguments.events is not None and arguments.events < 1) or not arguments.search_seconds > 0:
        parser.error("--events and --search-seconds must be positive")
    if checkout := arguments.daemon_from:
        if not (checkout / "jrcasd").is_dir():
            parser.error(f"{checkout} is not a checkout of jrcasd")
        if arguments.save:
            parser.error("another release's figures cannot be saved")
        packages = checkout.resolve(), checkout.resolve() / "clients"
        os.environ["PYTHONPATH"] = os.pathsep.join(map(str, packages))
        arguments.parts, arguments.only = ["repair"], arguments.only or ["*"]
    arguments.parts = arguments.parts or (page.PARTS if arguments.only else EVERYTHING)
    return arguments


def main() -> None:
    arguments = _arguments(parser := _parser())
    parts, keep = parts_of(arguments), arguments.save or not arguments.only
    if arguments.only and not parts:
        parser.error("no case matches --only; --list prints them")
    if (
        parts.keys() - {"protection", "radios", "guarantees", "repair", "routes", "scale"}
        and not scenarios.real()
    ):
        folder = scenarios.real_folder()
        print(f"Skipping the real networks: no real-*.json in {folder} ($BENCH_NETWORKS).")
    if arguments.list:
        print("\n".join(f"{title} {name}" for title in parts for name in parts[title].names))
        return
    failed = [name for title, part in parts.items() for name in run_part(title, part, keep)]
    for part in filter(arguments.parts.__contains__, PROGRAMS):
        if subprocess.call([sys.executable, "-m", f"benchmarks.{part}"]):
            failed.append(part)
    if keep:
        page.fill()
        plot.draw()
        print(page.of_targets())
    if failed:
        sys.exit(f"error: these failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
