"""`jrcasd certs`, and the files that the daemon is given."""

import stat
import subprocess
from dataclasses import replace

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub
from hypothesis import given
from hypothesis import strategies as st

from jrcasd.model.errors import InputError
from jrcasd.server.security.authority import file_stem
from jrcasd.server.security.identity import Role, identity_of_pem
from jrcasd.server.security.settings import SecuritySettings, is_loopback
from jrcasd.server.security.trust import Trust
from tests.support import needs
from tests.support.certs import Certs, key
from tests.support.cli import jrcasd
from tests.support.daemon import Daemon, until


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    return Certs(tmp_path_factory.mktemp("certs"))


def test_the_commands_issue_list_and_revoke(tmp_path):
    def run(*arguments, **options):
        return jrcasd("certs", *arguments, cwd=tmp_path, **options)

    assert "certs init" in run("node", "a", expect=2).stderr
    run("init")
    ca = (tmp_path / "certs/ca.pem").read_bytes()
    assert "already holds a CA" in run("init", expect=2).stderr
    assert (tmp_path / "certs/ca.pem").read_bytes() == ca
    assert "give no port" in run("controller", "localhost:7450", expect=2).stderr
    run("node", "a", "b")
    assert "node/c" in run("revoke", "node/c", expect=2).stderr
    run("revoke", "node/b")
    listed = {line.split()[-1]: line.split()[2] for line in run("list").stdout.splitlines()}
    assert listed == {"'a'": "valid", "'b'": "revoked"}
    assert {stat.S_IMODE(file.stat().st_mode) for file in tmp_path.rglob("*.key")} == {0o600}


def test_openssl_accepts_the_certificates_and_the_revocation_list(certs):
    def verify(cert, purpose):
        command = [needs.program("openssl"), "verify", "-x509_strict", "-purpose", purpose]
        command += ["-CAfile", certs.ca, "-crl_check", "-CRLfile", certs.directory / "crl.pem"]
        return subprocess.run([*command, cert], capture_output=True).returncode == 0

    node = certs.issue("node", "roof")
    assert verify(certs.controller, "sslserver") and verify(node, "sslclient")
    assert not verify(node, "sslserver")
    certs.revoke(node)
    assert not verify(node, "sslclient")


@given(st.text(min_size=1, max_size=256) | st.sampled_from(["..", "../ca", "a/b", "é" * 256]))
def test_any_id_comes_back_from_its_certificate_and_stays_in_its_folder(certs, name):
    cert = certs.issue("node", name)
    identity = identity_of_pem(cert.read_bytes())
    assert (identity.role, identity.name) == (Role.NODE, name)
    assert cert.parent == certs.directory / "node"
    public = x509.load_pem_x509_certificate(cert.read_bytes()).public_key()
    assert load_pem_private_key(key(cert).read_bytes(), None).public_key() == public


def test_long_ids_that_begin_alike_get_files_of_their_own():
    assert file_stem("é" * 200 + "a") != file_stem("é" * 200 + "b")


@pytest.mark.parametrize(
    ("flag", "content", "words"),
    [
        ("tls_ca", None, "cannot read"),
        ("tls_ca", b"", "no PEM certificate"),
        ("tls_cert", b"-----BEGIN CERTIFICATE-----\nAAAA\n", "no PEM certificate"),
        ("tls_key", b"\xff\xfe", "no PEM key"),
        ("tls_crl", None, "cannot read"),
        ("tls_crl", b"nothing", "no PEM revocation list"),
    ],
)
def test_an_unusable_file_is_refused_by_its_flag(certs, tmp_path, flag, content, words):
    if content is not None:
        (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=f"--{flag.replace('_', '-')}.*{words}"):
        Trust(certs.settings(**{flag: tmp_path / "bad"}))


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_files_read_the_same_however_they_were_saved(tmp_path, encoding, newline):
    certs = Certs(tmp_path)
    certs.revoke(certs.issue("node", "a"))
    plain = Trust(certs.settings())
    for file in certs.ca, certs.controller, key(certs.controller), tmp_path / "crl.pem":
        file.write_text(file.read_text(), encoding, newline=newline)
    saved = Trust(certs.settings())
    assert replace(saved.keys, https=plain.keys.https) == plain.keys
    assert saved.revoked == plain.revoked != frozenset()


def test_a_key_that_does_not_fit_is_refused(certs):
    with pytest.raises(InputError, match="is not the key of"):
        Trust(certs.settings(tls_key=key(certs.issue("node", "a"))))


def test_half_of_the_tls_flags_never_means_no_tls(certs):
    with pytest.raises(InputError, match="--tls-cert"):
        SecuritySettings(tls_ca=certs.ca)


def test_losing_the_revocation_list_lets_nobody_back_in(tmp_path):
    certs = Certs(tmp_path)
    certs.revoke(node := certs.issue("node", "a"))
    trust = Trust(certs.settings())
    (tmp_path / "crl.pem").unlink()
    with pytest.raises(InputError, match="cannot read"):
        trust.reload_revoked()
    assert "revoked" in trust.objection(identity_of_pem(node.read_bytes()))


@pytest.mark.slow
def test_a_list_that_is_missing_at_a_restart_stays_in_force_and_is_named(tmp_path):
    certs = Certs(tmp_path / "certs")
    certs.revoke(revoked := certs.issue("operator", "a"))

    def answer(daemon, cert):
        with certs.channel(daemon.address, cert) as channel:
            return HealthStub(channel).Check.future(HealthCheckRequest(), timeout=60).code()

    with Daemon(tmp_path, *certs.serve_flags(), wait=False) as daemon:
        until((daemon.state_dir / "crl.last.pem").exists)
        daemon.kill()
        (certs.directory / "crl.pem").unlink()
        daemon.start()
        assert answer(daemon, revoked) == grpc.StatusCode.UNAUTHENTICATED
        assert answer(daemon, certs.issue("operator", "b")) == grpc.StatusCode.OK
        until(lambda: daemon.metrics()['jrcas_errors_total{kind="tls_reload"}'])
        assert "crl.pem: No such file" in daemon.output()
        daemon.kill()
        (daemon.state_dir / "crl.last.pem").unlink()  # as a daemon that never had a list
        daemon.start()
        assert answer(daemon, revoked) == grpc.StatusCode.OK
        until(lambda: "so no certificate counts as revoked" in daemon.output())


def test_revoking_after_the_list_was_moved_away_forgets_nobody(tmp_path):
    certs = Certs(tmp_path)
    certs.revoke(first := certs.issue("node", "a"))
    (tmp_path / "crl.pem").unlink()
    certs.revoke(certs.issue("node", "b"))
    assert "revoked" in Trust(certs.settings()).objection(identity_of_pem(first.read_bytes()))


def test_only_what_must_be_this_machine_counts_as_loopback():
    assert all(map(is_loopback, ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "LocalHost:1"]))
    beyond = ["0.0.0.0:1", "[::]:1", ":1", "192.0.2.1:1", "localhost.example:1", "127.example:1"]
    assert not any(map(is_loopback, beyond))
