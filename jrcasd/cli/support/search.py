"""A planner's run at a terminal: progress, and what Ctrl-C does."""

import signal
import sys
import time
from dataclasses import replace
from typing import Self

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from jrcasd.cli.support.options import note
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.planning import planners
from jrcasd.planning.options import Options

LOG_EVERY_SECONDS = 1.0


class InterruptibleSearch:
    """The first Ctrl-C asks the planner to finish; the second takes the last plan that it found.

    Once `run` has returned, Ctrl-C does nothing until the block ends, so that the plan gets saved.
    """

    def __init__(self, network: Network, options: Options) -> None:
        self._network = network
        self._options = replace(options, should_stop=lambda: self._stopping, on_plan=self._found)
        self._stopping = self._running = False
        self._best: Plan | None = None
        self._started = time.monotonic()
        self._next_log_seconds = 0.0
        self._progress = Progress(
            SpinnerColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._progress.add_task("looking for a first plan")

    def __enter__(self) -> Self:
        self._usual_handler = signal.signal(signal.SIGINT, self._interrupted)
        return self

    def __exit__(self, *_: object) -> None:
        signal.signal(signal.SIGINT, self._usual_handler)

    def run(self) -> Plan:
        network = self._network
        note(
            f"Planning {len(network.nodes)} nodes, {len(network.links)} links and "
            f"{len(network.demands)} demands with {network.policy.algorithm}."
        )
        try:
            self._running = True
            with self._progress:
                plan = planners.plan(network, self._options)
        except KeyboardInterrupt:
            if self._best is None:
                note("Interrupted before any plan was found. Nothing was written.")
                raise
            plan = planners.finished(network, self._best, self._started)
        finally:
            self._running = False
        if self._stopping:
            note("Interrupted: keeping the best plan so far.")
        return plan

    def _interrupted(self, *_: object) -> None:
        if self._stopping and self._running:
            self._running = False
            raise KeyboardInterrupt
        self._stopping = True

    def _found(self, plan: Plan) -> None:
        self._best = plan
        summary, seconds = plan.summary, time.monotonic() - self._started
        line = f"{summary.throughput_mbps:.6g} Mb/s, smallest share {summary.min_share:.4g}"
        if summary.upper_bound is not None:
            line += f", {summary.gap:.1%} from the bound"
        self._progress.update(self._task, description=line)
        if self._progress.disable and seconds >= self._next_log_seconds:
            self._next_log_seconds = seconds + LOG_EVERY_SECONDS
            note(f"{seconds:6.1f} s  {line}")
