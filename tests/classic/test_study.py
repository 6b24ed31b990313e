"""The study, on networks far too small to say anything, and its claims on made-up results."""

import os
import shutil
import subprocess
import sys

import pytest

from benchmarks.study import results
from benchmarks.study.claims import CLAIMS
from benchmarks.study.design import Outcome, every_run
from tests.support.needs import ROOT

MADE_UP = Outcome(100, 123.0, 456.0, None, 0.0)


@pytest.mark.slow
def test_it_resumes_and_redoes_one_series_alone(tmp_path):
    def study(*flags):
        small = "--nodes", "10", "--networks", "1", "--time-limit", "0.01", "--jobs", "1"
        env = {**os.environ, "BENCH_RESULTS": str(tmp_path), "BENCH_DOCS": str(tmp_path)}
        command = [sys.executable, "-m", "benchmarks.study", *small, *flags]
        subprocess.run(command, cwd=ROOT, env=env, check=True)
        return {
            run for run, each in results.read(tmp_path / "study.csv").items() if each != MADE_UP
        }

    shutil.copy(ROOT / "docs/study.md", tmp_path)
    runs = every_run(10, 1, 0.01)
    left = {run for run in runs if run.channels == 1}
    results.write(tmp_path / "study.unfinished.csv", {r: MADE_UP for r in runs if r not in left})
    assert study() == left
    series = "length-classes-literal"
    assert study("--redo", series) == left | {run for run in runs if run.series == series}
    assert "160 plans on 1 networks of 10 nodes" in (tmp_path / "study.md").read_text()
    assert len(list(tmp_path.glob("study-*.png"))) == 3


def as_the_paper_says(run):
    if run.series == "naive":
        return run.channels**0.5
    return run.channels * min(run.radios, 6) * (2 if run.series == "weights" else 1)


@pytest.mark.parametrize(
    ("broken", "factor"),
    [
        (None, lambda run: 1),
        (1, lambda run: run.channels**-0.2),
        (2, lambda run: run.radios),
        (3, lambda run: 0.01 if run.series == "pairwise-lp" else 1),
        (4, lambda run: 3 if run.series == "length-classes" else 1),
        (5, lambda run: 0.8 if run.setting == "sinr-single" else 1),
    ],
)
def test_each_claim_can_hold_and_can_fail(broken, factor):
    rows = {
        run: MADE_UP._replace(throughput_mbps=as_the_paper_says(run) * factor(run))
        for run in every_run(100, 2, 1)
    }
    verdicts = [claim.judge(results.Results(rows), "")[0] for claim in CLAIMS]
    assert verdicts == [number != broken for number in range(1, 6)]
