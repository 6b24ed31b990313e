"""A plan made with `--access contention`, beside a scenario that does not say so."""

import json

import pytest

from jrcasd.cli.support.queries import read_situation
from tests.contention.meshes import mesh
from tests.support.cli import jrcasd
from tests.support.scenarios import demand


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    scenario, plan = (tmp_path_factory.mktemp("wifi") / name for name in ("mesh.json", "plan.json"))
    scenario.write_text(json.dumps(mesh("ab", [demand("a", "b")])))
    done = jrcasd("plan", scenario, "-o", plan, "--access", "contention", "--rounds", 1)
    assert "2 radios on channel 1\n" in done.stdout
    return scenario, plan


def test_commands_that_read_it_take_its_access(files):
    assert read_situation(*files, 1).network.is_contended
    assert "a > b" in jrcasd("routes", "--scenario", files[0], "--plan", files[1]).stdout


def test_verify_names_the_missing_flag_once(files):
    reason, _ = jrcasd("verify", *files, expect=1).stdout.splitlines()
    assert "--access contention" in reason
