"""Every release reads every earlier format.

Each store in formats/ was written by the release that brought format N, paused, and has what that
daemon served beside it. N.db is a backup; 1.db is from the middle of a rollout, with one node
drained, one stalled and one rejecting. N-directory is a state directory, and N-etcd-keys.json all
keys of an etcd.
"""

import base64
import json
import shutil
import subprocess
from pathlib import Path

import pytest
from google.protobuf.json_format import MessageToDict

from jrcas.v1.operator_service_pb2 import GetHistoryResponse
from jrcas.v1.status_pb2 import NodeStatus, Status
from jrcasd.control.publishing.history import PLANS_KEPT
from jrcasd.server.store.migration import current_format
from tests.support import needs
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon

FORMATS = Path(__file__).with_name("formats")


def kept(operator):
    return operator.history()[:PLANS_KEPT]


def served(operator):
    status = operator.status()
    nodes = [NodeStatus(id=n.id, drained=n.drained, rejection=n.rejection) for n in status.nodes]
    return {
        **{f"plan {r.version}": operator.plan(version=r.version) for r in kept(operator)},
        "status": Status(epoch=status.epoch, paused=status.paused, nodes=nodes),
        "declared": operator.scenario(declared_only=True),
        "scenario": operator.scenario(),
        "plan": operator.plan(),
        "history": GetHistoryResponse(records=operator.history()),
        **{f"table of {node.id}": operator.table(node.id) for node in nodes},
    }


def as_far_as(expected, found):
    """`found` without the fields that later releases have added."""
    if isinstance(expected, dict):
        return {key: as_far_as(expected[key], found[key]) for key in expected if key in found}
    if isinstance(expected, list) and len(expected) == len(found):
        return list(map(as_far_as, expected, found))
    return found


def assert_serves(daemon, name):
    daemon.wait_log("leading")
    found = {name: MessageToDict(each) for name, each in served(daemon.operator).items()}
    expected = json.loads((FORMATS / f"{name}.json").read_text())
    assert as_far_as(expected, found) == expected


def assert_goes_on(daemon):
    """The old plans outlast new ones, and a restart."""
    operator = daemon.operator
    before = {record.version: operator.plan(version=record.version) for record in kept(operator)}
    assert len(before) > 1
    operator.plan(operator.drain("n2"))
    newest = operator.plan(operator.resume())
    assert newest.version > max(before)
    daemon.kill()
    daemon.start().wait_log("leading")
    for version, plan in (before | {newest.version: newest}).items():
        again = daemon.operator.plan(version=version)
        assert (again.grants, again.routes) == (plan.grants, plan.routes)


@pytest.mark.parametrize("version", range(1, current_format() + 1))
def test_a_daemon_serves_what_was_saved_in_each_format(tmp_path, version):
    (tmp_path / "state").mkdir()
    shutil.copy(FORMATS / f"{version}.db", tmp_path / "state/state.db")
    with Daemon(tmp_path, "--flap-hold", 600, "--node-timeout", 600, wait=False) as daemon:
        assert_serves(daemon, version)


@pytest.mark.slow
def test_a_backup_of_format_1_is_restored(tmp_path):
    jrcasd("restore", FORMATS / "1.db", "--state-dir", tmp_path / "state")
    with Daemon(tmp_path, "--node-timeout", 600) as daemon:
        expected = json.loads((FORMATS / "1.json").read_text())
        declared = MessageToDict(daemon.operator.scenario(declared_only=True))
        assert declared["links"] == expected["declared"]["links"]
        assert MessageToDict(daemon.operator.plan())["grants"] == expected["plan"]["grants"]


def test_a_state_directory_of_format_1_goes_on(tmp_path):
    shutil.copytree(FORMATS / "1-directory", tmp_path / "state")
    with Daemon(tmp_path, wait=False) as daemon:
        assert_serves(daemon, "1-directory")
        assert_goes_on(daemon)
    assert (tmp_path / "state/state.format-1.db").stat().st_mode & 0o777 == 0o600


@pytest.mark.slow
def test_an_etcd_of_format_1_goes_on(tmp_path, etcd):
    command = [needs.program("etcdctl"), "--endpoints", etcd.endpoints[0], "put"]
    for key, value in json.loads((FORMATS / "1-etcd-keys.json").read_text()).items():
        subprocess.run([*command, key], input=base64.b64decode(value), check=True)
    flags = "--etcd", etcd.endpoints[0], "--etcd-prefix", "format-1"
    with Daemon(tmp_path, *flags, wait=False) as daemon:
        assert_serves(daemon, "1-etcd")
        assert_goes_on(daemon)
