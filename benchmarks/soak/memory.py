"""The memory of the daemon and of its planner over time, and whether it is flat."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import median

import numpy as np
from scipy.stats import theilslopes

from benchmarks import record
from benchmarks.rig.usage import family_mib
from jrcasd.emulation.daemon_process import DaemonProcess

FLAT = 0.05  # the most that the trend may add, as a part of the median
_PARTS = 5  # the first is warm-up: histories and caches fill
_FEWEST_SAMPLES, _MOST_SAMPLES, _SAMPLES_BETWEEN_NEWS = 20, 600, 30


@dataclass
class Memory:
    """Samples at even intervals. The planner's include every other descendant of the daemon."""

    seconds: float = 0
    daemon_mib: list[float] = field(default_factory=list)
    planner_mib: list[float] = field(default_factory=list)


async def watch(daemon: DaemonProcess, memory: Memory, tell: Callable[[str], None]) -> None:
    start, count = time.monotonic(), int(np.clip(memory.seconds, _FEWEST_SAMPLES, _MOST_SAMPLES))
    for sample in range(1, count + 1):
        await asyncio.sleep(start + memory.seconds * sample / count - time.monotonic())
        if not daemon.running:
            raise daemon.failure()
        own, descendants = await asyncio.to_thread(family_mib, daemon.pid)
        memory.daemon_mib.append(own)
        memory.planner_mib.append(descendants)
        if sample % _SAMPLES_BETWEEN_NEWS == 0:
            tell(f"the daemon holds {own:.0f} MiB, the planner {descendants:.0f} MiB")
    tell(f"memory, in case the rest fails:\n\n{table(memory)}\n")


def growth(samples: list[float]) -> float:
    """What the trend adds after the warm-up, as a part of the median.

    The Theil-Sen line is not tilted by a search that happens to run at either end.
    """
    warm = samples[len(samples) // _PARTS :]
    return float(theilslopes(warm).slope * len(warm) / median(warm)) if median(warm) else 0.0


def table(memory: Memory) -> str:
    def row(samples: list[float]) -> list[str]:
        parts = np.array_split(samples, _PARTS)
        cells = [f"{median(part):.0f} ({min(part):.0f} to {max(part):.0f})" for part in parts]
        return [*cells, f"{growth(samples):+.1%}", "yes" if growth(samples) <= FLAT else "**no**"]

    ends = [f"to {memory.seconds * part / _PARTS:,.0f} s" for part in range(1, _PARTS + 1)]
    return record.table(
        ["MiB: median (least to most)", *ends, "trend", "flat"],
        [["daemon", *row(memory.daemon_mib)], ["planner and children", *row(memory.planner_mib)]],
    )
