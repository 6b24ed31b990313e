"""The questions as users put them: grpcurl and commands, on a daemon and on files."""

import json
import re
import subprocess

import grpc
import pytest
from google.protobuf import json_format
from google.rpc.error_details_pb2 import BadRequest
from grpc_status import rpc_status

from jrcas.v1 import analysis_service_pb2 as pb
from jrcas.v1.analysis_service_pb2_grpc import AnalysisServiceStub
from tests.support import needs
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon
from tests.support.scenarios import demand, link, node
from tests.support.situations import relay

pytestmark = pytest.mark.slow

UPGRADED = relay(nodes=[node(name, radios=2) for name in ("a", "hub", "b")])


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("asked"), scenario=relay()) as running:
        running.settled()
        yield running


@pytest.fixture
def files(tmp_path):
    (tmp_path / "mesh.json").write_text(json.dumps(relay()))
    (tmp_path / "upgraded.json").write_text(json.dumps(UPGRADED))
    return tmp_path


def grpcurl(daemon, method, request):
    call = daemon.address, f"jrcas.v1.AnalysisService/{method}"
    command = [needs.program("grpcurl"), "-plaintext", "-d", "@", *call]
    done = subprocess.run(command, input=json.dumps(request), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    # Releases of grpcurl differ in how they spell field names.
    kind = getattr(pb, f"{method}Response")
    return json_format.MessageToDict(json_format.Parse(done.stdout, kind()))


def test_protection_is_planned_shown_and_explained(tmp_path):
    mesh, plan = tmp_path / "mesh.json", tmp_path / "plan.json"
    links = [link(*ends) for ends in ("ab", "ac", "cb", "bd")]
    fields = {"nodes": [node(name) for name in "abcd"], "links": links}
    mesh.write_text(json.dumps(fields | {"demands": [demand("a", "d", 0.5)]}))
    planned = jrcasd("plan", mesh, "-o", plan, "--protect", "--single-path", "--rounds", 1)
    assert re.search(r"Protected +0 of 1 ", planned.stdout)
    both = "--scenario", mesh, "--plan", plan
    assert "backup: a > c > b" in jrcasd("routes", *both).stdout
    assert re.search(r"backup next hop\s+a-d +a +d +b", jrcasd("table", "c", *both).stdout)
    explained = jrcasd("explain", mesh, plan, "--time-limit", 0.5).stdout
    assert re.search(r"b - d +a-d +there is no other path", explained)
    assert "a - b" not in explained


def test_grpcurl_can_ask_each_question_and_nothing_is_published(daemon):
    before = daemon.operator.plan(), daemon.operator.scenario()
    upgrades = grpcurl(daemon, "Explain", {})["upgrades"]
    assert "a second radio at hub" in [upgrade["description"] for upgrade in upgrades]
    preview = grpcurl(daemon, "Preview", {"scenario": UPGRADED})
    assert preview["settled"]["throughputMbps"] == pytest.approx(10)
    [worst] = grpcurl(daemon, "RankFailures", {"count": 1})["failures"]
    assert worst["demandsCutOff"] == ["a-b"]
    assert (daemon.operator.plan(), daemon.operator.scenario()) == before


@pytest.mark.parametrize(
    ("question", "field"),
    [
        (pb.ExplainRequest(demand="nobody"), "demand"),
        (pb.ExplainRequest(time_limit_seconds=float("nan")), "timeLimitSeconds"),
        (pb.ExplainRequest(time_limit_seconds=601), "timeLimitSeconds"),
    ],
)
def test_a_bad_question_is_refused_with_its_field(daemon, question, field):
    with pytest.raises(grpc.RpcError) as refused:
        AnalysisServiceStub(daemon.channel).Explain(question)
    assert refused.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    details = BadRequest()
    rpc_status.from_call(refused.value).details[0].Unpack(details)
    assert [violation.field for violation in details.field_violations] == [field]


def test_the_commands_ask_a_daemon(daemon, files):
    def ask(*arguments, **options):
        return jrcasd(*arguments, "--controller", daemon.address, cwd=files, **options)

    assert re.search(r"\+100.0% +50% +a second radio at hub", ask("explain").stdout)
    assert json.loads(ask("explain", "--demand", "a-b", "--json").stdout)["value"] == 5
    assert re.search(r"a-b +5 Mb/s +10 Mb/s", ask("preview", "upgraded.json").stdout)
    assert "no path" in ask("preview", "--without-link", "hub,a").stdout
    assert re.search(
        r"node hub +100.0% +5 Mb/s +0 Mb/s .* a-b", ask("preview", "--worst-failures").stdout
    )
    assert "did you mean 'hub'" in ask("preview", "--without-node", "hob", expect=2).stderr


def test_the_commands_work_on_files(files):
    jrcasd("preview", "upgraded.json", "--scenario", "mesh.json", "-o", "plan.json", cwd=files)
    done = jrcasd("explain", "upgraded.json", "plan.json", "--json", cwd=files)
    assert json.loads(done.stdout)["value"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give a changed scenario"),
        (["upgraded.json", "--worst-failures"], "takes no change"),
        (["--without-link", "a"], "two node ids"),
        (["upgraded.json", "-o", "upgraded.json"], "is an input"),
    ],
)
def test_preview_refuses(files, arguments, message):
    done = jrcasd("preview", "--scenario", "mesh.json", *arguments, cwd=files, expect=2)
    assert message in done.stderr
