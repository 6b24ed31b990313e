"""One name means one thing."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_two_public_classes_share_a_name():
    files = defaultdict(list)
    for path in [*ROOT.glob("jrcasd/**/*.py"), *ROOT.glob("clients/jrcas/*.py")]:
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                files[node.name].append(str(path.relative_to(ROOT)))
    assert "Network" in files
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
