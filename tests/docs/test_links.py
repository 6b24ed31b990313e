"""What the Markdown files point to exists."""

import re
from collections import Counter

import pytest

from tests.support.needs import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def links(page):
    return [each for each in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in each]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def resolves(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


@each_page
def test_every_link_resolves(page):
    assert [link for link in links(page) if not resolves(page, link)] == []


@each_page
def test_no_two_headings_have_one_anchor(page):
    assert [anchor for anchor, count in Counter(anchors(page)).items() if count > 1] == []


def test_the_readme_leads_to_every_page():
    readme = ROOT / "README.md"
    assert {ROOT / link for link in links(readme)} >= set(PAGES) - {readme}


def test_every_path_of_the_project_exists():
    """A name in capitals is one that the reader chooses."""
    pattern = r"`((?:jrcasd|clients|tests|benchmarks|deploy|examples|proto)/[a-z0-9_./-]*)`"
    paths = [path for page in PAGES for path in re.findall(pattern, prose(page))]
    assert paths and [path for path in paths if not (ROOT / path).exists()] == []
