"""The study's CSV file, one run to a row, and the means over its networks."""

import csv
import io
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.study.design import Outcome, Run, Setting
from jrcasd.formats.text.files import write_atomically
from jrcasd.model.arrays import Floats
from jrcasd.model.errors import refusal

Rows = dict[Run, Outcome]
Point = tuple[int, int]  # channels, radios
BOUND = "bound"  # a series of its own: the lowest that any planner proved on each network


def read(path: Path) -> Rows:
    if not path.exists():
        return {}
    lines = list(csv.reader(io.StringIO(path.read_text(encoding="utf-8"))))
    try:
        return dict(map(_parsed, lines[1:]))
    except ValueError as error:
        raise refusal("", f"{path} is not as the study wrote it ({error}); delete it") from None


def _parsed(line: list[str]) -> tuple[Run, Outcome]:
    setting, series, channels, radios, seed, nodes, limit, slots, mbps, bound, ratio, seconds = line
    run = Run(setting, series, int(channels), int(radios), int(seed), int(nodes), float(limit))
    proven = float(ratio) if ratio else None
    return run, Outcome(int(slots), float(mbps), float(bound), proven, float(seconds))


def write(path: Path, rows: Rows) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*Run._fields, *Outcome._fields])
    for run in sorted(rows):
        writer.writerow(f"{v:.6g}" if isinstance(v, float) else v for v in (*run, *rows[run]))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, text.getvalue())


class Results:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._mbps: defaultdict[tuple[str, str, int, int], dict[int, float]] = defaultdict(dict)
        for run, outcome in sorted(rows.items()):
            point = run.channels, run.radios
            self._mbps[run.setting, run.series, *point][run.seed] = outcome.throughput_mbps
            bounds = self._mbps[run.setting, BOUND, *point]
            bounds[run.seed] = min(outcome.upper_bound_mbps, bounds.get(run.seed, np.inf))

    def each(self, setting: Setting, series: str, point: Point) -> Floats:
        """The throughput on each network."""
        by_seed = self._mbps[setting.name, series, *point]
        return np.array([by_seed[seed] for seed in sorted(by_seed)])

    def mean(self, setting: Setting, series: str, point: Point) -> float:
        return float(self.each(setting, series, point).mean())
