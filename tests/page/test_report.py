"""The saved page, in a real browser."""

import json
import re

import pytest
from playwright.sync_api import expect

from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import ALGORITHM_NAIVE
from jrcasd.formats.codec.plan import plan_message, write_plan
from jrcasd.insight.page.jobs import report
from jrcasd.planning.options import Options
from tests.support.cli import jrcasd
from tests.support.scenarios import demand, grid, link, node
from tests.support.situations import planned, relay

MARKUP = [
    "</script><b>bold</b>",
    "<img src=x onerror=\"document.title='ran'\">",
    "$saved &amp; <!--",
]
COLOURS_DRAWN = """() => {
  const canvas = document.querySelector("canvas"), counts = {};
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  for (const pixel of new Uint32Array(data.buffer))
    if (pixel >>> 24 === 255) counts[pixel] = 1 + (counts[pixel] ?? 0);
  return Object.keys(counts).filter((pixel) => counts[pixel] > 100).map(Number);
}"""


@pytest.fixture
def show(page, tmp_path):
    def open_report(situation, pricing_seconds=60):
        (tmp_path / "report.html").write_text(report(situation, pricing_seconds), "utf-8")
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator("#connection")).to_have_text("Saved report")

    return open_report


def picture(page):
    page.evaluate("new Promise(requestAnimationFrame)")
    return page.evaluate("document.querySelector('canvas').toDataURL()")


def colours_on_map(page):
    picture(page)
    return {"#" + pixel.to_bytes(4, "little")[:3].hex() for pixel in page.evaluate(COLOURS_DRAWN)}


def write_files(folder, fields):
    situation = planned(fields)
    (folder / "mesh.json").write_text(json.dumps(fields))
    write_plan(folder / "plan.json", plan_message(situation.network, situation.plan))


def test_the_command_saves_one_file_that_loads_nothing_else(page, tmp_path):
    write_files(tmp_path, relay())
    jrcasd("report", "mesh.json", "plan.json", "-o", "out.html", cwd=tmp_path)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "out.html").as_uri())
    expect(page.locator("#granted")).to_have_text(re.compile("5 Mb/s.*of 20 Mb/s asked"))
    expect(page.locator("#share .value")).to_have_text("25%")
    expect(page.locator("#gap .value")).to_have_text("0%")
    expect(page.locator("#detail")).to_contain_text("the only radio of hub is always busy")
    assert requests == [(tmp_path / "out.html").as_uri()]


def test_a_plan_that_is_not_valid_is_not_shown(tmp_path):
    write_files(tmp_path, relay())
    slower = relay(links=[link("a", "hub", 1), link("hub", "b")])
    (tmp_path / "mesh.json").write_text(json.dumps(slower))
    (tmp_path / "out.html").write_text("earlier")
    done = jrcasd("report", "mesh.json", "plan.json", "-o", "out.html", cwd=tmp_path, expect=1)
    assert "a->hub" in done.stderr
    assert (tmp_path / "out.html").read_text() == "earlier"


def test_the_keyboard_leads_from_a_demand_to_the_slots_of_a_node_on_its_path(page, show):
    situation = planned(relay())
    show(situation)
    whole = picture(page)
    page.keyboard.press("/")
    page.keyboard.type("a-b\n")
    expect(page.locator("#detail td").last).to_have_text("a → hub → b")
    assert picture(page) != whole
    for key in "Tab", "Tab", "Tab", "Enter":  # the details, a, hub
        page.keyboard.press(key)
    expect(page.locator("#detail h2")).to_have_text("hub")

    shown = set()
    for title in page.locator("#detail .cell title").all_text_contents():
        first, last, way, channel = re.fullmatch(
            r"slot (\d+)(?:\D(\d+))?: (to b|from a) on channel (\d+)", title
        ).groups()
        shown |= {(slot, way, int(channel)) for slot in range(int(first), int(last or first) + 1)}
    grants = plan_message(situation.network, situation.plan).grants
    assert len(shown) == 12
    assert shown == {
        (slot, "to b" if grant.source == "hub" else "from a", grant.channel)
        for grant in grants
        for slot in grant.slots
    }
    page.keyboard.press("Escape")
    assert picture(page) == whole


def test_the_keyboard_moves_the_map(page, show):
    show(planned(grid()))
    page.locator("canvas").focus()
    pictures = [picture(page)]
    for key in "+", "ArrowLeft", "0":
        page.keyboard.press(key)
        pictures.append(picture(page))
    assert len(set(pictures[:3])) == 3
    assert pictures[3] == pictures[0]


def test_a_channel_can_be_found_without_telling_colours_apart(page, show):
    both = [node(name, radios=2) for name in ("a", "hub", "b")]
    show(planned(relay(nodes=both)))
    first, second = "#0072b2", "#e69f00"
    assert {first, second} <= colours_on_map(page)
    page.get_by_role("button", name="Show only channel 2").click()
    assert colours_on_map(page) & {first, second} == {second}


def test_ids_stay_text(page, show):
    a, hub, b = MARKUP
    fields = relay(
        name=a,
        nodes=[node(a, radios=2), node(hub), node(b, radios=2), node("__proto__")],
        links=[link(a, hub, flavor=a), link(hub, b)],
        demands=[demand(a, b, 20, id=hub)],
    )
    show(planned(fields))
    expect(page.locator("h1")).to_have_text(a)
    for tab in "Demands", "Bottlenecks", "Nodes":
        page.locator("#tabs").get_by_text(tab).click()
        page.locator("#rows button").first.click()
        expect(page.locator("#detail h2")).to_contain_text(hub)
        assert page.locator("img, b").count() == 0
    assert sorted(page.locator("#rows .title").all_text_contents()) == sorted(
        [*MARKUP, "__proto__"]
    )
    assert page.title() == f"{a} · jrcasd"


def test_an_unserved_demand_comes_first_with_its_reason(page, show):
    show(planned(relay(demands=[demand("a", "b"), demand("a", "@gateway")])))
    expect(page.locator("#served .value")).to_have_text("1 of 2")
    expect(page.locator("#rows button").first).to_contain_text("no gateway in reach")


def test_a_missed_guarantee_comes_first_with_its_reason(page, show):
    call = demand("a", "b", 1, id="call", guaranteedMbps=1, maxDelayMs=40)
    show(planned(relay(demands=[call, call | {"id": "rush", "maxDelayMs": 1}])))
    expect(page.locator("#guarantees .value")).to_have_text("1 of 2")
    expect(page.locator("#guarantees .note")).to_have_text("missed: rush")
    page.locator("#rows button").first.click()
    expect(page.locator("#detail")).to_contain_text("Guarantee missed (1 Mb/s, at most 1 ms): ")


def test_an_empty_mesh(page, show):
    show(planned({}))
    expect(page.locator("#facts")).to_contain_text("0 nodes")
    assert "NaN" not in page.locator("main").inner_text()


def test_a_phone_needs_no_sideways_scrolling(page, show):
    page.set_viewport_size({"width": 380, "height": 700})
    show(planned(grid()))
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_a_thousand_nodes_keep_the_document_small_and_each_can_be_found(page, show):
    scenario = random_scenario(1000, model="primary", channels=3, radios=2, slots=20, pairs=60)
    scenario.policy.algorithm = ALGORITHM_NAIVE
    show(planned(scenario, Options(1)), pricing_seconds=1)
    page.locator("#tabs").get_by_text("Nodes").click()
    expect(page.locator("#more")).to_have_text("Show more (900 left)")
    assert page.locator("body *").count() < 1500
    page.keyboard.press("/")
    page.keyboard.type(f"{scenario.nodes[999].id}\n")
    expect(page.locator("#detail h2")).to_have_text(scenario.nodes[999].id)
