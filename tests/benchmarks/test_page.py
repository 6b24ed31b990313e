import shutil

import pytest

from benchmarks import cases, page, record, targets


@pytest.fixture
def docs(tmp_path, monkeypatch):
    shutil.copy(record.ROOT / "docs" / page.PAGE, tmp_path)
    monkeypatch.setenv("BENCH_DOCS", str(tmp_path))
    return tmp_path


def test_the_page_shows_the_saved_figures(docs):
    page.fill()
    assert (docs / page.PAGE).read_text() == (record.ROOT / "docs" / page.PAGE).read_text()


@pytest.mark.parametrize(
    ("change", "met"),
    [
        ({}, True),
        ({"value": 79}, False),
        ({"first_seconds": 2.1}, False),
        ({"peak_mib": 1025}, False),
    ],
)
def test_a_target_is_met_only_if_each_of_its_figures_is(docs, monkeypatch, change, met):
    monkeypatch.setenv("BENCH_RESULTS", str(docs))
    ours = {"value": 80, "bound": 100, "first_seconds": 2.0, "peak_mib": 1024} | change
    cases.save("large", 2.0, {"mesh": {"optimize": ours}})
    assert [row.met for row in targets.rows()] == [met]


@pytest.mark.parametrize(
    ("change", "met"),
    [
        ({}, [True, True, True]),
        ({"seconds": [0.01, 0.041]}, [False, True, True]),
        ({"new_tables": [16, 16]}, [True, False, True]),
        ({"kept": [0.94, 0.94]}, [True, True, False]),
        ({"starved": 1}, [True, True, False]),
    ],
)
def test_repair_is_judged_by_its_worst_mesh(docs, monkeypatch, change, met):
    monkeypatch.setenv("BENCH_RESULTS", str(docs))
    good = {"nodes": 1000, "seconds": [0.01, 0.04], "new_tables": [15, 90]}
    good |= {"kept": [0.95, 0.5], "starved": 0}
    cases.save("repair", 2.0, {"one/on": good, "other/on": good | change})
    assert [row.met for row in targets.rows()] == met


def test_filling_replaces_only_what_is_between_the_markers(docs):
    (docs / "page.md").write_text("a\n<!-- begin x -->\nold\n<!-- end x -->\nb\n")
    record.fill("page.md", "x", record.table(["h"], [["1|2"]]))
    expected = "a\n<!-- begin x -->\n| h |\n| --- |\n| 1\\|2 |\n<!-- end x -->\nb\n"
    assert (docs / "page.md").read_text() == expected
    with pytest.raises(LookupError, match="begin y"):
        record.fill("page.md", "y", "")
