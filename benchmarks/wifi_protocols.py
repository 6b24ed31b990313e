"""Channels under batman-adv's and Babel's routes, judged by ns-3. Updates docs/wifi.md.

Every set of channels is played on the routes that the protocol's metric gives over it. The meshes,
the baselines' channels and the judge come from the reference suite.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks import record, scenarios
from jrcasd.formats.codec.plan import plan_message, write_plan
from jrcasd.formats.codec.scenario import network_of, read_scenario
from jrcasd.planning.contention.unmanaged.advice import advise
from jrcasd.planning.contention.unmanaged.metrics import MeshProtocol
from jrcasd.planning.options import Options
from jrcasd.verify import require_valid

NAME = "wifi-protocols"
_ROUNDS = 8
# The channels to start from, and the most radios that may change.
_COLUMNS = {"common": ("common", 0), "greedy": ("greedy", 0), "planned": ("common", None)}


def measure(protocol: MeshProtocol, seed: int, folder: Path) -> record.Figures:
    scenario, plan_file = folder / "mesh.json", folder / "plan.json"
    scenario.write_text(json.dumps(_suite("make_wifi.py", "--seed", seed)), encoding="utf-8")
    network = network_of(read_scenario(scenario))
    radios = network.nodes.each_radio
    figures: record.Figures = {"nodes": len(network.nodes), "channels": len(network.channel_ids)}
    for column, (kind, most) in _COLUMNS.items():
        today = np.full(len(radios.node), -1)
        for each in _suite("baselines.py", kind, scenario)["tunings"]:
            row = radios.first[network.nodes.index[each["node"]]] + each["radio"]
            today[row] = network.channel_ids.index(each["channel"])
        plan = advise(network, protocol, today, radios.allowed, most, Options(rounds=_ROUNDS)).after
        require_valid(network, plan)
        write_plan(plan_file, plan_message(network, plan))
        share = _suite("play.py", scenario, plan_file, "--search")["share"]
        figures[column] = {"carried": share, "promised": plan.summary.min_share}
    return figures


def _suite(program: str, *arguments: object) -> Any:
    command = [sys.executable, scenarios.real_folder().parent / "ns3" / program, *arguments]
    done = subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def _table(cases: record.Figures) -> str:
    rows = (
        (
            *name.split(),
            f"{case['nodes']}, {case['channels']}",
            *(f"{case[c]['carried']:.3f} ({case[c]['promised']:.3f})" for c in _COLUMNS),
        )
        for name, case in sorted(cases.items())
    )
    return record.table(["routing", "seed", "nodes, channels", *_COLUMNS], rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.wifi_protocols", description=__doc__)
    parser.add_argument("--routing", nargs="+", type=MeshProtocol, default=list(MeshProtocol))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    arguments, cases = parser.parse_args(), record.load(NAME).get("cases", {})
    if not (suite := scenarios.real_folder().parent / "ns3").is_dir():
        sys.exit(f"error: there is no {suite} ($BENCH_NETWORKS)")
    for protocol in arguments.routing:
        for seed in arguments.seeds:
            with TemporaryDirectory() as folder:
                cases[f"{protocol} {seed}"] = found = measure(protocol, seed, Path(folder))
            print(protocol, seed, found, flush=True)
            record.save(NAME, {"cases": cases})
    record.fill("wifi.md", NAME, _table(cases))


if __name__ == "__main__":
    main()
