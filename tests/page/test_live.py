"""The page of a running daemon, in a real browser."""

import pytest
from playwright.sync_api import expect

from jrcas.v1 import mesh_service_pb2 as mesh_pb
from jrcas.v1.scenario_pb2 import Node
from tests.support.daemon import Daemon
from tests.support.situations import relay

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("page"), scenario=relay()) as running:
        yield running


def test_it_follows_a_change_and_keeps_the_readers_place(page, daemon):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(f"http://{daemon.http}/")
    expect(page.locator("#granted .value")).to_have_text("5 Mb/s")
    expect(page.locator("#detail")).to_contain_text("the only radio of hub is always busy")
    page.locator("#rows button").first.click()

    daemon.operator.update_node(Node(id="hub", radios=2))
    expect(page.locator("#granted .value")).to_have_text("10 Mb/s")
    expect(page.locator("#detail")).to_contain_text("10 of 20 Mb/s")
    expect(page.locator("#rows button").first).to_be_focused()
    assert {url.split("/")[2] for url in requests} == {daemon.http}


def test_it_shows_who_rejects_a_table_and_why(page, daemon):
    page.goto(f"http://{daemon.http}/")
    expect(page.locator("#rollout .value")).to_have_text("No agents")
    stream = daemon.mesh.Subscribe(mesh_pb.SubscribeRequest(node="b"))
    table = next(stream)
    daemon.mesh.Acknowledge(
        mesh_pb.AcknowledgeRequest(
            node="b", epoch=table.epoch, version=table.version, error="<b>no such radio</b>"
        )
    )
    expect(page.locator("#rollout .value")).to_have_text("Rejected")
    expect(page.locator("#rollout .note")).to_contain_text("the tables in force carry 0 ")
    page.locator("#tabs").get_by_text("Nodes").click()
    page.locator("#rows button").first.click()
    expect(page.locator("#detail")).to_contain_text("Rejected its table: <b>no such radio</b>")
    stream.cancel()


def test_a_hold_is_a_calm_line(page, daemon):
    page.goto(f"http://{daemon.http}/")
    daemon.operator.hold()
    expect(page.locator("#steering")).to_contain_text("The plan is held (an operator asked)")
    expect(page.locator("#alarm")).to_be_hidden()
    daemon.operator.release()
    expect(page.locator("#steering")).to_be_hidden()


def test_it_changes_nothing_and_sends_no_view_twice(page, daemon):
    page.goto(f"http://{daemon.http}/")
    page.wait_for_event("response", lambda got: got.url.endswith("view") and got.status == 304)
    for path in "", "page/view", "page/status":
        assert page.request.post(f"http://{daemon.http}/{path}").status == 405


def test_it_says_when_the_daemon_is_gone_and_picks_up_again(page, daemon):
    page.goto(f"http://{daemon.http}/")
    expect(page.locator("h1")).to_have_text("relay")
    assert daemon.stop() == 0
    expect(page.locator("#connection")).to_have_text("Not live")
    expect(page.locator("#alarm")).to_contain_text("does not answer")
    daemon.start()
    expect(page.locator("#connection")).to_have_text("● Live")
    expect(page.locator("#alarm")).to_be_hidden()
