"""The driver for stock Wi-Fi, on stand-ins. `make test-wifi` runs it on Linux's own stack."""

import contextlib
import ipaddress
import json

import pytest

from jrcas import Agent, WifiDriver
from jrcas._routing import routing_of
from tests.support import iw
from tests.support.scripted import ScriptedController, asynchronous, eventually, running, table

JOIN = ["the mesh; id", "mesh_fwding=0"]


@pytest.fixture
def router(tmp_path, monkeypatch):
    made = iw.Router(tmp_path / "bin", mesh0=36, mesh1=6)
    monkeypatch.setenv("PATH", made.path)
    return made


def tuned(version, *channels):
    tunings = [{"node": "a", "radio": n, "channel": c} for n, c in enumerate(channels) if c]
    return table(version, tunings=tunings)


def driver(seconds=0.3, **options):
    return WifiDriver(["mesh0", "mesh1"], mesh_join=JOIN, go_back_seconds=seconds, **options)


@pytest.mark.parametrize(
    ("width", "channel", "mode"),
    [("20 MHz (no HT)", 44, "NOHT"), ("40 MHz", 44, "HT40+"), ("40 MHz", 48, "HT40-")],
)
@asynchronous
async def test_only_a_radio_that_must_move_does_and_it_keeps_its_width(
    router, width, channel, mode
):
    router.write("mesh0.info", iw.info(36, width=width))
    await driver()(tuned(1, channel, 6))
    assert router.commands() == [
        "iw dev mesh0 mesh leave",
        f"iw dev mesh0 mesh join the mesh; id freq {iw.mhz_of(channel)} {mode} mesh_fwding=0",
    ]


@pytest.mark.parametrize(
    ("channels", "complaint"),
    [
        ((44, 36), "mesh1 may not use channel 36"),
        ((52, 11), "mesh0 may not use channel 52$"),
        ((56, 11), "channel 56 for radar"),
        ((44, 11, 1), "no radio 2"),
        ((44, 1), "iw exited with 1"),
    ],
)
@asynchronous
async def test_a_table_that_fails_leaves_every_radio_where_it_was(router, channels, complaint):
    router.write("channels", iw.channels(iw.FIVE_GHZ | {56: "unavailable"}))
    router.write("refuses-2412", "")
    with pytest.raises((ValueError, OSError), match=complaint):
        await driver()(tuned(1, *channels))
    assert (router.channel(), router.channel("mesh1")) == (36, 6)


@asynchronous
async def test_a_channel_that_radar_takes_is_left_and_holds_up_no_table(router):
    wifi = driver(uci={"mesh0": "radio0"})
    await wifi(tuned(1, 52))
    assert (router.channel(), router.commands()) == (52, ["wifi reload"])
    router.write("channels", iw.channels(iw.FIVE_GHZ | {52: "unavailable"}))
    await wifi.leave_barred_channels()
    await wifi(tuned(2, 52))
    assert router.channel() == 36


@asynchronous
async def test_a_later_drivers_failure_undoes_the_first_tuning_of_all(router):
    async def routes(given):
        if given.version:
            raise OSError("no")

    async with ScriptedController() as one, running(Agent("a", one.address, [driver(), routes])):
        assert (await one.send(tuned(1, 44))).error == "no"
    assert (router.channel(), len(router.commands())) == (36, 4)


@asynchronous
async def test_a_change_is_kept_with_the_controller_and_undone_without(router, tmp_path):
    def saved():
        return [each["channel"] for each in json.loads(state.read_text())["tunings"]]

    state, wifi = tmp_path / "state.json", driver(uci={"mesh0": "radio0"})
    async with contextlib.AsyncExitStack() as stack:
        one = await stack.enter_async_context(ScriptedController())
        agent = Agent("a", one.address, [wifi], state_file=state)
        await stack.enter_async_context(running(agent))
        await one.send(tuned(0))
        await eventually(lambda: agent.connected)
        assert not (await one.send(tuned(1, 40))).error
        await eventually(lambda: router.committed_channel() == 40 and saved() == [40])

        wifi.go_back_seconds = 600
        assert not (await one.send(tuned(2, 44, 11))).error
        assert (router.channel(), router.committed_channel(), saved()) == (44, 40, [40, 6])
        one.standing_by = True
        one.tables.put_nowait(None)
        await eventually(lambda: not agent.connected)
        wifi.go_back_seconds = 0
        await eventually(lambda: agent.table.version == 1)
        wifi.go_back_seconds = 600
        assert (router.channel(), router.channel("mesh1")) == (40, 6)

        one.standing_by = False
        await eventually(lambda: one.subscriptions[1:])
        assert one.subscriptions[-1].in_force == tuned(1, 40, 6)
        answer = await one.send(tuned(3, 44, 11))
        assert answer.stranded and "radio 0 on channel 44 and radio 1 on channel 11" in answer.error
        assert not (await one.send(tuned(4, 40, 11))).error


def test_a_next_hop_is_reached_by_the_radio_that_sends_to_it():
    hops = [{"node": "b", "addresses": ["10.0.0.2"]}, {"node": "c", "addresses": ["10.0.0.3"]}]
    entry = {"demand": "d", "source": "@gateway", "target_prefixes": ["10.1.0.0/24"]}
    slots = [{"peer": "b", "radio": 0, "direction": 2}, {"peer": "b", "radio": 1, "direction": 1}]
    given = table(1, slots=slots, forwarding=[entry | {"next_hops": hops}])
    assert routing_of(given, by_radio=True).radios == {ipaddress.ip_address("10.0.0.2"): 1}
