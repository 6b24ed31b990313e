"""Plans from scratch by this checkout and by another release's `jrcasd plan`, in turns."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from fnmatch import filter as matching
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

from google.protobuf.json_format import MessageToDict

from benchmarks import checker, record, scenarios
from benchmarks.rig.usage import peak_mib
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.formats.codec.scenario import read_scenario, write_scenario

MESHES = [
    "access-secondary",
    "single-path-secondary",
    "static-secondary",
    "study-secondary-k15i10-fair",
    "study-sinr-k3i2-throughput",
    "access-1000",
    "pairs-1000",
]
_OURS = [sys.executable, "-m", "jrcasd"]
_POLL_SECONDS = 0.02


class Run(NamedTuple):
    value: float
    planning_ms: float
    peak_mib: float


_COLUMNS = {"value": ".5g", "planning, ms": ",.0f", "peak MiB": ",.0f"}


def plan(program: list[str], scenario: Scenario, flags: list[str]) -> Run:
    """One new process. Its plan must pass the checker."""
    with tempfile.TemporaryDirectory(prefix="jrcasd-compare-") as folder:
        source, target, mib = Path(folder, "scenario.json"), Path(folder, "plan.json"), 0.0
        write_scenario(source, scenario)
        command = [*program, "plan", str(source), "-o", str(target), *flags]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                mib = max(mib, peak_mib(process.pid))
                time.sleep(_POLL_SECONDS)
        if process.returncode:
            raise ChildProcessError(f"{' '.join(program)} exited with {process.returncode}")
        found = json.loads(target.read_text(encoding="utf-8"))
    checker.require_valid(MessageToDict(scenario), found)
    return Run(found["summary"].get("value", 0), 1000 * found["summary"]["solveSeconds"], mib)


def compare(other: list[str], scenario: Scenario, flags: list[str], seeds: int) -> list[Run]:
    """The other program's medians, then ours."""
    turns = [
        [plan(program, scenario, [*flags, "--seed", str(seed)]) for program in (other, _OURS)]
        for seed in range(seeds)
    ]
    return [Run(*map(median, zip(*runs, strict=True))) for runs in zip(*turns, strict=True)]


def table(measured: dict[str, list[Run]]) -> str:
    def cell(theirs: float, ours: float, form: str) -> str:
        return f"{theirs:{form}} → {ours:{form}}" + (f" ({ours / theirs:.1%})" if theirs else "")

    def mean(column: int) -> str:
        pairs = [(theirs[column], ours[column]) for theirs, ours in measured.values()]
        if not all(theirs and ours for theirs, ours in pairs):
            return ""
        return f"{geometric_mean(ours / theirs for theirs, ours in pairs):.1%}"

    rows = [
        [name, *map(cell, old, new, _COLUMNS.values())] for name, (old, new) in measured.items()
    ]
    rows.append(["geometric mean", *map(mean, range(len(_COLUMNS)))])
    return record.table(["the other → this checkout", *_COLUMNS], rows)


def _scenarios(wanted: list[str]) -> dict[str, Scenario]:
    found: dict[str, Scenario] = {}
    for each in wanted:
        if names := matching(scenarios.names(), each):
            found |= {name: scenarios.scenario(name) for name in names}
        elif Path(each).is_file():
            found[Path(each).stem] = read_scenario(each)
        else:
            sys.exit(f"error: {each} is no file, and none of {', '.join(scenarios.names())}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.compare", description=__doc__)
    parser.add_argument("program", help="the other release's jrcasd")
    parser.add_argument(
        "meshes", nargs="*", default=MESHES, metavar="MESH", help="a name, a pattern or a file"
    )
    effort = parser.add_mutually_exclusive_group()
    effort.add_argument("--rounds", default="3", metavar="N", help="equal work (default: 3)")
    effort.add_argument("--time-limit", metavar="SECONDS", help="equal time instead")
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help="runs of each mesh")
    arguments = parser.parse_args()
    if not shutil.which(arguments.program):
        parser.error(f"{arguments.program} is not a program")
    if arguments.seeds < 1:
        parser.error("--seeds must be positive")
    os.environ.pop("PYTHONPATH", None)  # it would hand both programs the same code
    limit, other, measured = arguments.time_limit, [arguments.program], {}
    flags = ["--time-limit", limit] if limit else ["--rounds", arguments.rounds]
    meshes = _scenarios(arguments.meshes)
    compare(other, scenarios.scenario("exact-chain"), flags, 1)  # compiling would count as memory
    for name, scenario in meshes.items():
        started = time.monotonic()
        measured[name] = compare(other, scenario, flags, arguments.seeds)
        print(f"{name} took {time.monotonic() - started:.0f} s", flush=True)
    print(f"\n{table(measured)}")


if __name__ == "__main__":
    main()
