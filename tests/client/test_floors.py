"""The client asks for no newer libraries than its stubs do: routers are slow to get them."""

import re
import tomllib

from tests.support.needs import ROOT

STUBS = "".join(path.read_text() for path in ROOT.glob("clients/jrcas/v1/*.py"))


def floor(package):
    project = tomllib.loads((ROOT / "clients/pyproject.toml").read_text())["project"]
    version = dict(each.split(">=") for each in project["dependencies"])[package]
    return (*version.split("."), "0")[:3]


def test_the_floors_are_what_the_stubs_check_for():
    protobuf = re.findall(r"Domain\.PUBLIC,\s+(\d+),\s+(\d+),\s+(\d+),", STUBS)
    grpcio = re.findall(r"GRPC_GENERATED_VERSION = '(\d+)\.(\d+)\.(\d+)'", STUBS)
    assert (set(protobuf), set(grpcio)) == ({floor("protobuf")}, {floor("grpcio")})
