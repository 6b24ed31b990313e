"""Commands warn of a legal slip, and go on."""

from jrcas.v1.status_pb2 import Status
from jrcasd.cli.commands.status import _carried_words
from tests.support.daemon import Daemon
from tests.support.scenarios import chain


def slipped():
    fields = chain()
    fields["nodes"][0]["allowedChannels"] = [149]
    return fields


def test_plan_warns_and_still_plans(run, saved, tmp_path):
    done = run("plan", saved(slipped()), "-o", tmp_path / "plan.json", "--algorithm", "naive")
    assert "warning: node 'n0' may use none" in done.err and "Verified" in done.out


def test_apply_and_set_warn_only_of_what_they_change(run, saved, tmp_path):
    with Daemon(tmp_path / "daemon") as daemon:

        def warned(*words):
            return run(*words, "--wait", 0, "--controller", daemon.address).err

        assert "warning: node 'n0' may use none" in warned("apply", saved(slipped()))
        assert "warning: node 'n1' may use none" in warned("set", "node", "n1", "allowedChannels=9")
        assert not warned("set", "node", "n1", "allowedChannels=")
        call = "set", "demand", "call"
        assert "only its rateMbps of 0" in warned(
            *call, "source=n1", "target=n2", "guaranteedMbps=1"
        )
        assert not warned(*call, "rateMbps=1")


def test_status_says_when_old_tables_carry_more_than_the_plan():
    status = Status(rollout={"carried_mbps": 30}, summary={"throughput_mbps": 19})
    assert _carried_words(status) == "the tables carry 30 Mb/s, more than the 19 Mb/s planned"
