"""One name means one thing, and imports make no circle."""

import ast
from collections import defaultdict
from pathlib import Path

import grimp
import networkx as nx

ROOT = Path(__file__).parents[1]


def test_no_two_public_classes_share_a_name():
    files = defaultdict(list)
    for path in [*ROOT.glob("jrcasd/**/*.py"), *ROOT.glob("clients/jrcas/*.py")]:
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                files[node.name].append(str(path.relative_to(ROOT)))
    assert "Network" in files
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}


def test_no_modules_import_each_other_in_a_circle():
    """grimp, on which import-linter runs, also sees imports inside functions."""
    modules = grimp.build_graph("jrcasd", "jrcas", cache_dir=None)
    graph = nx.DiGraph(
        {name: modules.find_modules_directly_imported_by(name) for name in modules.modules}
    )
    assert graph.has_edge("jrcasd.cli.main", "jrcasd.verify")
    assert [sorted(each) for each in nx.strongly_connected_components(graph) if len(each) > 1] == []
