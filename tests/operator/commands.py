"""Runs a command against a daemon, in this process."""

import json

from typer.testing import CliRunner

from jrcasd.cli.main import build_app


def run_against(daemon, *words):
    arguments = [*map(str, words), "--controller", daemon.address]
    result = CliRunner().invoke(build_app(words[0]), arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in words else result.stdout
