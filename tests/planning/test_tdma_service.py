"""FindShortestFrame and the paper's algorithms, in a real daemon."""

import json
import subprocess

import grpc
import pytest

from jrcas.v1 import scenario_pb2
from jrcas.v1.tdma_service_pb2 import FindShortestFrameRequest, Need
from jrcas.v1.tdma_service_pb2_grpc import TdmaServiceStub
from tests.support import needs
from tests.support.daemon import Daemon
from tests.support.planners import PAIRWISE_LP
from tests.support.scenarios import chain

pytestmark = pytest.mark.slow

NEEDS = [{"source": "n0", "target": "n1", "cells": 3}, {"source": "n1", "target": "n2", "cells": 4}]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("tdma"), scenario=PAIRWISE_LP.chosen(chain())) as running:
        running.settled()
        yield running


def ask(daemon, **fields):
    request = FindShortestFrameRequest(**{"needs": NEEDS, **fields})
    return TdmaServiceStub(daemon.channel).FindShortestFrame(request, timeout=240)


def test_the_daemon_plans_with_the_policys_algorithm(daemon):
    summary = daemon.operator.plan().summary
    assert summary.algorithm == scenario_pb2.ALGORITHM_PAIRWISE_LP
    assert (summary.throughput_mbps, summary.proven_ratio) == pytest.approx((5, 1), rel=1e-3)


def test_it_schedules_the_controllers_own_mesh_and_changes_nothing(daemon):
    before = daemon.operator.plan()
    found = ask(daemon)
    assert (found.slots, found.lower_bound_slots, found.plan.frame.slots) == (7, 7, 7)
    assert daemon.operator.plan() == before


def test_grpcurl_sends_a_scenario_of_its_own(daemon):
    request = {"scenario": chain(radios=2, channels=[{"id": 1}, {"id": 6}]), "needs": NEEDS}
    call = "-plaintext", "-d", "@", daemon.address, "jrcas.v1.TdmaService/FindShortestFrame"
    printed = subprocess.check_output(
        [needs.program("grpcurl"), *call], input=json.dumps(request), text=True
    )
    assert json.loads(printed)["slots"] == 4


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"needs": [Need(source="n0", target="n2", cells=1)]}, "no such link"),
        ({"algorithm": scenario_pb2.ALGORITHM_WEIGHTS}, "use pairwise-lp"),
        ({"algorithm": scenario_pb2.ALGORITHM_NAIVE, "literal": True}, "no literal form"),
        ({"algorithm": 99}, "99"),
        ({"time_limit_seconds": float("nan")}, "timeLimitSeconds"),
    ],
)
def test_a_bad_request_is_named(daemon, fields, cause):
    with pytest.raises(grpc.RpcError) as raised:
        ask(daemon, **fields)
    assert raised.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert cause in raised.value.details()
