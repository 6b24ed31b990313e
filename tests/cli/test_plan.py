import json
import math
import signal
import subprocess

import pytest

from benchmarks.synthetic import random_scenario
from jrcasd.cli.support.search import InterruptibleSearch
from jrcasd.formats.codec.scenario import write_scenario
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from tests.support import drafts, scenarios
from tests.support.cli import JRCASD, jrcasd
from tests.support.scenarios import chain, demand, link, node


def test_it_shows_progress_then_figures_and_writes_a_valid_plan(saved, tmp_path):
    fields = chain()
    fields["nodes"].append(node("island", 500))
    fields["demands"].append(demand("n0", "island"))
    scenario, plan = saved(fields), tmp_path / "plan.json"
    done = jrcasd("plan", scenario, "-o", plan, "--rounds", 2)
    assert "Planning 4 nodes" in done.stderr and "from the bound" in done.stderr
    assert "Throughput      5 of 20 Mb/s" in done.stdout
    assert "Smallest share  0.5" in done.stdout
    assert "Gap to bound    0.0%" in done.stdout
    assert "n0-island: no path" in done.stdout
    assert json.loads(plan.read_text())["routes"][0]["worstDelayMs"] > 0
    assert "The plan is valid." in jrcasd("verify", scenario, plan).stdout


def test_a_seed_repeats_its_plan_with_linprog_alone(run, tmp_path):
    scenario, path, plans = tmp_path / "scenario.json", tmp_path / "plan.json", []
    write_scenario(scenario, random_scenario(20, channels=2, radios=2, slots=20))
    for _ in range(2):
        run("plan", scenario, "-o", path, "--rounds", 2, "--seed", 7, "--lp-engine", "scipy")
        plans.append(json.loads(path.read_text()))
        del plans[-1]["summary"]["solveSeconds"]
    assert plans[0] == plans[1]


@pytest.mark.parametrize("fields", [{}, chain(demands=[])], ids=["empty", "no demands"])
def test_a_mesh_with_nothing_to_carry_is_valid(run, saved, tmp_path, fields):
    done = run("plan", saved(fields), "-o", tmp_path / "plan.json", "--time-limit", 1)
    assert "Served          0 of 0 demands" in done.out


def test_ctrl_c_keeps_the_best_plan_so_far(run, tmp_path):
    scenario, plan = tmp_path / "scenario.json", tmp_path / "plan.json"
    # The bound is loose under SINR, so this search does not end by itself.
    write_scenario(scenario, random_scenario(100, model="sinr", channels=3, radios=2))
    command = [*JRCASD, "plan", scenario, "-o", plan, "--time-limit", "3600"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            next(line for line in process.stderr if "smallest share" in line)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=200) == 0
        finally:
            process.kill()
        assert "keeping the best plan" in process.stderr.read()
    run("verify", scenario, plan)


@pytest.mark.parametrize("found_one", [True, False])
def test_a_second_ctrl_c_does_not_wait_for_the_planner(monkeypatch, capsys, found_one):
    network = scenarios.network(chain())
    found = drafts.naive(network)

    def deaf_planner(_, options):
        if found_one:
            options.on_plan(found)
        while True:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(planners, "plan", deaf_planner)
    with InterruptibleSearch(network, Options()) as search:
        if found_one:
            assert search.run().summary.value == found.summary.value
        else:
            with pytest.raises(KeyboardInterrupt):
                search.run()
            assert "Nothing was written" in capsys.readouterr().err


BAD_SCENARIOS = {
    "unknown node": (chain(links=[link("n0", "ghost")]), ["links[0].target", "ghost"]),
    "unknown field": (chain(colour="red"), ["colour"]),
    "duplicate id": (chain(nodes=[node("n0"), node("n1"), node("n2"), node("n1")]), ["n1"]),
    "negative": (chain(demands=[demand("n0", "n2", -3)]), ["rateMbps", "-3", "n0-n2"]),
    "nan": (chain(links=[link("n0", "n1", math.nan)]), ["capacityMbps", "nan"]),
    "impossible frame": (chain(frame={"slots": 4, "reservedSlots": 4}), ["reservedSlots", "4"]),
    "absurd frame": (chain(frame={"slots": 4_000_000_000}), ["frame.slots"]),
    "broken json": ('{"nodes": [\n{"id": }', ["line 2"]),
    "no places": (
        chain(nodes=[node("n0"), node("n1"), node("n2")], interference={"protocol": {}}),
        ["n0", "position"],
    ),
}


@pytest.mark.parametrize(("content", "words"), BAD_SCENARIOS.values(), ids=BAD_SCENARIOS)
def test_a_bad_scenario_is_named_and_the_old_plan_stays(run, saved, content, words):
    plan = saved("the old plan", "plan.json")
    message = run("plan", saved(content), "-o", plan, expect=2).err
    assert all(word.lower() in message.lower() for word in words), message
    assert plan.read_text() == "the old plan"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--time-limit", "nan"], "--time-limit"),
        (["--seed", "-1"], "--seed"),
        (["--algorithm", "weights"], "use pairwise-lp"),
        (["-o", "missing/plan.json"], "does not exist"),
        (["-o", "scenario.json"], "is an input"),
    ],
)
def test_a_bad_flag_is_refused_before_any_work(run, saved, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    done = run("plan", saved(chain()), "-o", "plan.json", *flags, expect=2)
    assert words in done.err and "Planning" not in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["scenario.json"]


def test_a_plan_that_fails_verification_is_not_written(run, saved, monkeypatch):
    def lying_planner(network, _):
        return drafts.written(network, [], {"n0-n2": {"n0>n1>n2": 5.0}})

    plan = saved("the old plan", "plan.json")
    monkeypatch.setattr(planners, "plan", lying_planner)
    done = run("plan", saved(chain()), "-o", plan, "--algorithm", "naive", expect=1)
    assert "fails verification: n0->n1 carries 5" in done.err
    assert plan.read_text() == "the old plan"
