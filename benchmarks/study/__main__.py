"""`make study`: run what is missing, then write the CSV file, the figures and the tables."""

import multiprocessing
import os
import signal
import sys
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import track

from benchmarks import record
from benchmarks.study import page, results
from benchmarks.study.design import SERIES, Run, every_run
from benchmarks.study.measure import measure_all
from jrcasd.cli.support.options import note, positive, say
from jrcasd.model.errors import InputError


def main(
    redo: Annotated[
        list[str] | None,
        typer.Option(metavar="SERIES", help="Run only this series anew, and keep the others."),
    ] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Run only what was never run.")] = False,
    networks: Annotated[int, typer.Option(min=1, help="How many random networks.")] = 5,
    nodes: Annotated[int, typer.Option(min=10, help="In each network.")] = 100,
    time_limit: Annotated[float, typer.Option(callback=positive, help="For optimize.")] = 2.5,
    jobs: Annotated[int, typer.Option(min=1, help="Processes.")] = min(4, os.cpu_count() or 1),
) -> None:
    """Repeat the paper's study. After an interruption, the same command goes on from there."""
    if unknown := set(redo or ()) - set(SERIES):
        raise typer.BadParameter(f"{unknown.pop()} is none of {', '.join(SERIES)}")
    anew = redo or ([] if keep else SERIES)
    published = record.results_folder() / "study.csv"
    unfinished = published.with_suffix(".unfinished.csv")
    kept = {run: each for run, each in results.read(published).items() if run.series not in anew}
    runs, fresh = every_run(nodes, networks, float(f"{time_limit:.6g}")), results.read(unfinished)
    missing = [run for run in runs if run not in kept and run not in fresh]
    note(f"{len(missing)} of {len(runs)} plans to make.")
    _run(missing, jobs, fresh, unfinished)
    results.write(published, {run: fresh.get(run) or kept[run] for run in runs})
    if fresh:
        record.save("study", {"plans": len(runs)})
    unfinished.unlink(missing_ok=True)
    page.publish(results.Results(results.read(published)))
    say(f"Wrote {published} and {record.docs_folder() / 'study.md'}.")


def _run(runs: list[Run], jobs: int, done: results.Rows, path: Path) -> None:
    batches = [list(each) for _, each in groupby(runs, key=lambda run: run._replace(setting=""))]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    leave_ctrl_c_to_us = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(jobs, *leave_ctrl_c_to_us) as pool:
        finished = pool.imap_unordered(measure_all, batches)
        for rows in track(finished, "Planning", len(batches), console=Console(stderr=True)):
            done.update(rows)
            results.write(path, done)


if __name__ == "__main__":
    try:
        typer.run(main)
    except InputError as error:
        note(f"error: {error}")
        sys.exit(2)
