"""Plans for stock Wi-Fi: what they promise, and what ns-3 carries of it."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from benchmarks import record, yardstick
from benchmarks.planner.trial import LIMIT_OF_BUDGET
from benchmarks.record import Figures
from benchmarks.rig.figures import publish
from benchmarks.rig.usage import peak_mib
from benchmarks.wifi_meshes import only_links, wifi_mesh
from jrcasd.formats.codec.plan import plan_message, write_plan
from jrcasd.formats.codec.scenario import network_of, write_scenario
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.planning.warm_up import warm_up_contention
from jrcasd.verify import require_valid

PLAY = record.ROOT.parent / "shared" / "ns3" / "play.py"
_MOST_PLAYED_NODES = 100
_SEARCH_SECONDS = 1.5  # of traffic, in each step


class Mesh(NamedTuple):
    nodes: int
    channels: int
    budget_y: float = 2
    is_map: bool = False  # the planner sees only the links


MESHES = {
    "wifi-20-k3": Mesh(20, 3),
    "wifi-24-k8": Mesh(24, 8),
    "wifi-28-k5": Mesh(28, 5),
    "wifi-28-k5-links": Mesh(28, 5, is_map=True),
    "wifi-1000-k6": Mesh(1000, 6, budget_y=10),
}


def measure(mesh: Mesh, directory: Path) -> Figures:
    scenario = wifi_mesh(mesh.nodes, mesh.channels, seed=mesh.nodes)
    network = network_of(only_links(scenario) if mesh.is_map else scenario)
    plan = planners.plan(network, Options(LIMIT_OF_BUDGET * mesh.budget_y * yardstick.seconds()))
    require_valid(network, plan)
    figures = {
        "promised": plan.summary.min_share,
        "time_y": plan.summary.solve_seconds / yardstick.seconds(),
        "peak_mib": peak_mib(os.getpid()),
    }
    if PLAY.exists() and mesh.nodes <= _MOST_PLAYED_NODES:
        files = directory / "scenario.json", directory / "plan.json"
        write_scenario(files[0], scenario)
        write_plan(files[1], plan_message(network, plan))
        figures["through"] = _played(*files)["minThrough"]
        figures["carried"] = _played(*files, "--search", "--seconds", _SEARCH_SECONDS)["share"]
    return figures


def _played(*arguments: object) -> Figures:
    command = [sys.executable, "-B", str(PLAY), *map(str, arguments)]
    return dict(json.loads(subprocess.check_output(command)))


def summary(cases: dict[str, Figures]) -> str:
    def played(each: Figures) -> list[str]:
        if "carried" not in each:
            return ["not played"] * 3
        part = f"{each['promised'] / each['carried']:.0%}" if each["carried"] else "none carried"
        return [f"{each['carried']:.3f}", part, f"{each['through']:.0%}"]

    rows = [
        (
            f"`{name}`",
            f"{each['promised']:.3f}",
            *played(each),
            f"{each['time_y']:.1f} Y",
            f"{each['peak_mib']:.0f}",
        )
        for name, each in cases.items()
    ]
    headers = "mesh", "promised", "carried", "promised / carried", "through", "took", "peak MiB"
    return record.table(headers, rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.wifi", description=__doc__)
    parser.add_argument("only", nargs="*", metavar="PATTERN", help="these meshes; saves nothing")
    only, cases = parser.parse_args().only, {}
    names = [name for name in MESHES if any(fnmatch(name, each) for each in only or ["*"])]
    if not names:
        parser.error(f"the meshes are: {', '.join(MESHES)}")
    if not PLAY.exists():
        print(f"No plan is played on ns-3, and nothing is saved: there is no {PLAY}.")
    warm_up_contention()
    for name in names:
        with tempfile.TemporaryDirectory(prefix="jrcasd-wifi-") as directory:
            try:
                cases[name] = measure(MESHES[name], Path(directory))
            except subprocess.CalledProcessError:
                sys.exit("error: ns-3 did not run; it needs g++, libns3-dev and libgsl-dev")
        print(summary({name: cases[name]}).splitlines()[2], flush=True)
    print(f"\n{summary(cases)}")
    if not only and PLAY.exists():
        publish("benchmarks.md", "wifi", {"cases": cases}, summary(cases))


if __name__ == "__main__":
    main()
