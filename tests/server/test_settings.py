"""Flags, the environment and the file."""

import json
import logging

import pytest
import typer
from typer.testing import CliRunner

from jrcasd.cli.main import build_app
from jrcasd.model.errors import InputError
from jrcasd.server import daemon, logs
from tests.support import needs
from tests.support.cli import jrcasd


@pytest.fixture
def settings_of(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(daemon, "Daemon", seen.append)

    def run(*flags, toml="", encoding="utf-8", **env):
        (tmp_path / "jrcasd.toml").write_text(toml, encoding)
        words = ["serve", "--check", "--config", str(tmp_path / "jrcasd.toml"), *flags]
        done = CliRunner().invoke(build_app("serve"), words, env=env, catch_exceptions=False)
        return seen.pop() if done.exit_code == 0 else (done.exit_code, done.output)

    return run


def test_a_flag_wins_over_a_variable_and_that_over_the_file(settings_of):
    toml = "node_timeout = 1\nflap-hold = 1\ntime_limit = 1.5\ncheck_reports = true"
    env = {"JRCASD_NODE_TIMEOUT": "2", "JRCASD_FLAP_HOLD": "2"}
    rules = settings_of("--node-timeout", "3", toml=toml, **env).rules
    assert (rules.node_timeout_seconds, rules.flap_hold_seconds, rules.search_seconds) == (
        3,
        2,
        1.5,
    )
    assert rules.check_reports
    assert not settings_of("--no-check-reports", toml=toml).rules.check_reports


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_start_at_the_file_and_etcd_may_be_a_list(settings_of, tmp_path, encoding):
    settings = settings_of(toml='state_dir = "é"\netcd = ["a:1", "b:2"]', encoding=encoding)
    assert settings.state_dir == tmp_path / "é"
    assert settings.etcd.endpoints == ("a:1", "b:2")


def test_with_an_empty_file_it_listens_on_loopback(settings_of):
    settings = settings_of()
    assert (str(settings.listen), str(settings.http)) == ("127.0.0.1:7450", "127.0.0.1:7451")


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        ("node_timout = 1", "did you mean 'node_timeout'"),
        ("[listen]\nport = 1", "cannot be an object"),
        ("seed = 1\nname = ", "line 2|end of document"),
        ("node_timeout = 1\nnode-timeout = 2", "set twice"),
        ('listen = "7450"', "not HOST:PORT"),
        ('http = "::1:99999"', "not HOST:PORT"),
        ('etcd_ca = "ca.pem"', "--etcd"),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings_of, toml, words):
    with pytest.raises(InputError, match=words):
        settings_of(toml=toml)


@pytest.mark.parametrize(
    "toml",
    [
        "node_timeout = nan",
        "node_timeout = true",
        "rounds = 0",
        "min_gain = -1",
        "rate_tolerance = 1",
    ],
)
def test_a_number_out_of_range_is_refused(settings_of, toml):
    code, output = settings_of(toml=toml)
    assert code == 2 and toml.split()[0].replace("_", "-") in output


def test_a_bad_scenario_stops_it_before_it_touches_anything(tmp_path):
    (tmp_path / "bad.json").write_text('{"nodes": [{"id": "a"}, {"id": "a"}]}')
    done = jrcasd(
        "serve", "--scenario", "bad.json", "--listen", "127.0.0.1:0", cwd=tmp_path, expect=2
    )
    assert "nodes[1].id" in done.stderr
    assert [each.name for each in tmp_path.iterdir()] == ["bad.json"]


def test_the_manual_has_every_setting():
    manual = (needs.ROOT / "docs/operations.md").read_text()
    options = typer.main.get_command(build_app("serve")).commands["serve"].params
    assert [each.opts[0] for each in options if f"`{each.opts[0]}`" not in manual] == []


@pytest.mark.parametrize("as_json", [True, False])
def test_an_id_cannot_forge_a_log_line(as_json):
    hostile = 'a\n{"level": "error"}\x1b[2J'
    record = logging.makeLogRecord({"msg": hostile, "node": hostile, "levelname": "INFO"})
    line = logs._Formatter(as_json).format(record)
    assert line.isprintable()
    assert not as_json or json.loads(line)["node"] == hostile
