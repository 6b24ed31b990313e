"""Compiled kernels are reused until something that went into them changes."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from jrcasd.planning.core import jit, kernel_cache

FILES = {
    "core/shapes.py": """
from typing import NamedTuple
class Pair(NamedTuple):
    first: int
    second: int
""",
    "leaf.py": """
from jrcasd.planning.core.jit import inner
@inner
def leaf(pair):
    return pair.first + 10
""",
    "middle.py": """
from jrcasd.planning import leaf
from jrcasd.planning.core.jit import inner
@inner
def middle(pair):
    return leaf.leaf(pair)
""",
    "plain.py": "unused = 1\n",
    "top.py": """
from jrcasd.planning.core.jit import kernel
from jrcasd.planning.core.shapes import Pair
from jrcasd.planning.middle import middle
from jrcasd.planning.plain import unused
@kernel
def top(pair):
    return middle(pair)
print(top(Pair(1, 2)), "loaded" if top.stats.cache_hits else "compiled")
""",
}


def run(root, **options):
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-B", "-m", "jrcasd.planning.top"]
    return subprocess.check_output(command, cwd=root, env=env, text=True, **options).strip()


def edit(root, name, old, new):
    path = root / "jrcasd/planning" / name
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    root = tmp_path_factory.mktemp("first")
    planning = root / "jrcasd/planning"
    (planning / "core").mkdir(parents=True)
    (root / "jrcasd/__init__.py").touch()
    for module in jit, kernel_cache:
        shutil.copy(Path(module.__file__), planning / "core")
    for name, text in FILES.items():
        (planning / name).write_text(text)
    assert run(root) == "11 compiled"
    return root


@pytest.fixture
def root(compiled, tmp_path):
    return shutil.copytree(compiled, tmp_path / "second")


def test_another_install_with_the_same_kernels_borrows_them(root):
    edit(root, "plain.py", "1", "2")
    assert run(root) == "11 loaded"


def test_a_change_two_imports_away_is_noticed(root):
    edit(root, "leaf.py", "10", "20")
    assert run(root) == "21 compiled"


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbc", lambda data: data[: len(data) // 2]),
        ("*.nbc", lambda data: data.replace(b"\x7fELF", b"\0\0\0\0")),
    ],
)
def test_a_damaged_file_is_compiled_anew_and_replaced(root, pattern, damage):
    (file,) = root.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [run(root), run(root)] == ["11 compiled", "11 loaded"]


def test_a_disk_with_room_for_only_the_index_stops_nothing_and_leaves_no_stale_kernel(root, capfd):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    room = next(root.rglob("*.nbi")).stat().st_size + 200
    edit(root, "leaf.py", "10", "20")
    assert run(root, preexec_fn=fill_disk) == "21 compiled"
    assert "cannot cache the planner's kernels" in capfd.readouterr().err
    assert run(root) == "21 compiled"


def test_a_renamed_type_does_not_break_the_cache(root):
    for name in ("core/shapes.py", "top.py"):
        edit(root, name, "Pair", "Couple")
    assert run(root) == "11 compiled"
