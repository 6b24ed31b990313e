"""Names with accents, in arguments, files and output, under locales that lack them."""

import json
import os
import subprocess
import sys

import pytest

from tests.support.cli import jrcasd

ASCII = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.fixture
def links(tmp_path):
    (tmp_path / "línks.csv").write_text("from,to\ncafé,Łódź\nŁódź,Łódź\n")
    return tmp_path / "línks.csv"


def test_an_ascii_locale_counts_as_utf_8(tmp_path, links):
    mesh = tmp_path / "mésh.json"
    assert "'Łódź'" in jrcasd("import", links, "--gateway", "Łódź", "-o", mesh, env=ASCII).stdout
    assert json.loads(mesh.read_text())["demands"][0]["target"] == "café"
    command = [sys.executable, "-m", "jrcas", "--check", "--node=café", "--report-file=/dev/stdin"]
    done = subprocess.run(command, input=b'{"links": []}', capture_output=True, env=ASCII)
    assert json.loads(done.stdout) == {"node": {"id": "café"}}


def test_what_a_terminal_cannot_show_is_escaped(tmp_path, links):
    narrow = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "'\\u0141" in jrcasd("import", links, "-o", tmp_path / "mesh.json", env=narrow).stdout
