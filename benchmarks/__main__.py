"""Measures the planner and the daemon against their targets, and updates docs/benchmarks.md."""

import argparse
import os
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterable
from fnmatch import fnmatch
from pathlib import Path

from benchmarks import yardstick
from benchmarks.planner import delay, milp, plot, quality, results, tables
from benchmarks.planner.trial import Figures
from benchmarks.repair import cases as repair

# For each part: its scenarios, and how to measure one.
PARTS: dict[str, tuple[Callable[[], Iterable[str]], Callable[[str], Figures]]] = {
    "small": (quality.small_names, quality.small),
    "large": (quality.large_names, quality.large),
    "generated": (lambda: quality.GENERATED, quality.generated),
    "repair": (repair.names, repair.measure),
    "delay": (delay.names, delay.measure),
    "solver": (lambda: milp.NAMES, milp.measure),
}
EVERYTHING = [*PARTS, "agents"]


def run_part(part: str, only: str | None) -> None:
    if part == "agents":
        subprocess.run([sys.executable, "-m", "benchmarks.agents"], check=True)
        return
    (names, measure), y_seconds, measured = PARTS[part], yardstick.seconds(), {}
    for name in names():
        if fnmatch(name, only or "*"):
            started = time.monotonic()
            measured[name] = measure(name)
            print(f"{part}: {name} took {time.monotonic() - started:.0f} s", flush=True)
    found = [results.Case(name, figures, y_seconds) for name, figures in measured.items()]
    print(f"\n{tables.of_part(part, found)}\nY = {y_seconds:.2f} s\n", flush=True)
    if not only:
        results.save(part, y_seconds, measured)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(EVERYTHING)} (default: all); or page, to measure nothing",
    )
    parser.add_argument("--only", metavar="PATTERN", help="just these scenarios; saves nothing")
    parser.add_argument(
        "--daemon-from", metavar="CHECKOUT", help="repair with that release's daemon; saves nothing"
    )
    arguments = parser.parse_args()
    if arguments.daemon_from:
        os.environ["PYTHONPATH"] = str(Path(arguments.daemon_from).resolve(strict=True))
        arguments.parts, arguments.only = ["repair"], arguments.only or "*"
    if unknown := set(arguments.parts) - {*EVERYTHING, "page"}:
        parser.error(f"there is no part {min(unknown)}")
    failed = []
    for part in arguments.parts or (PARTS if arguments.only else EVERYTHING):
        try:
            if part != "page":
                run_part(part, arguments.only)
        except Exception:  # the other parts are still worth their minutes
            traceback.print_exc()
            failed.append(part)
    if not arguments.only:
        tables.fill_page()
        plot.draw()
        print(tables.of_targets())
    if failed:
        sys.exit(f"error: {', '.join(failed)} failed; the page keeps any earlier figures for these")


if __name__ == "__main__":
    main()
