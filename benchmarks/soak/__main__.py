"""`make soak`. Exits 1 if a promise was broken, and keeps the daemons' logs then."""

import argparse
import asyncio
import logging
import shutil
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

import numpy as np

from benchmarks import record
from benchmarks.rig.figures import publish
from benchmarks.soak import memory
from benchmarks.soak.run import Outcome, Settings, soak

MOST_FAULTS_SHOWN = 20


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.soak", description=__doc__)
    for name, default in asdict(Settings()).items():
        kind = Settings.__annotations__[name]
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=kind, default=default, help=f"default: {default}"
        )
    parser.add_argument("--no-record", action="store_true", help="leave the docs as they are")
    arguments = vars(parser.parse_args())
    keep_figures, settings = not arguments.pop("no_record"), Settings(**arguments)
    logging.getLogger("jrcas").setLevel(logging.CRITICAL)  # a thousand agents, all complaining
    directory, start = Path(tempfile.mkdtemp(prefix="jrcasd-soak-")), time.monotonic()

    def tell(text: str) -> None:
        print(f"{time.monotonic() - start:5.0f} s  {text}", flush=True)

    tell(f"starting {settings.nodes} nodes; logs are in {directory}")
    outcome = asyncio.run(soak(settings, directory, tell))
    text = summary(settings, outcome)
    print(f"\n{text}")
    if keep_figures:
        publish("benchmarks.md", "soak", asdict(settings) | asdict(outcome), text)
    if outcome.faults:
        sys.exit("\n".join(f"error: {fault}" for fault in outcome.faults[:MOST_FAULTS_SHOWN]))
    shutil.rmtree(directory)


def summary(settings: Settings, outcome: Outcome) -> str:
    store = "etcd" if settings.standbys else "SQLite"
    results = [
        ("events survived", sum(outcome.events.values())),
        ("plans published", outcome.plans),
        ("tables put in force, each checked as it came", outcome.tables),
        ("collisions", len(outcome.collisions)),
        ("forwarding loops", len(outcome.loops)),
        (
            "acknowledged reports lost",
            f"{len(outcome.reports_lost)} of {outcome.reports_acknowledged}",
        ),
        ("worst shortfall of a demand once settled", f"{outcome.worst_shortfall:.1%}"),
    ]
    events = ", ".join(f"{kind} {count}" for kind, count in outcome.events.items())
    return "\n\n".join(
        [
            record.table(
                [f"{settings.nodes:,} nodes, {settings.seconds:g} s, {store}", "result"], results
            ),
            f"Events: {events}.",
            _traffic(outcome.carried_mbps),
            memory.table(outcome.memory),
        ]
    )


def _traffic(samples_mbps: list[float]) -> str:
    at_rest, *later = samples_mbps
    fifths = [each for each in np.array_split(np.array(later) / at_rest, 5) if len(each)]
    parts = ", ".join(f"{np.mean(each):.1%} ({each.min():.1%})" for each in fifths)
    return (
        f"The tables carried {at_rest:,.0f} Mb/s before the failures. In each fifth of the time "
        f"they carried this much of it, on average and at least: {parts}."
    )


if __name__ == "__main__":
    main()
