"""The files in deploy/, each judged by the program that reads it where there is one."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

from tests.support import needs
from tests.support.certs import Certs
from tests.support.cli import jrcasd

DEPLOY = needs.ROOT / "deploy"


def run(program, *arguments):
    done = subprocess.run([needs.program(program), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / "jrcasd.service"
    text = (DEPLOY / unit.name).read_text()
    unit.write_text(text.replace("/opt/jrcasd/bin", str(Path(sys.executable).parent)))
    # It only warns of a misspelt setting.
    assert unit.name not in run("systemd-analyze", "verify", unit)


def test_systemd_rates_the_unit_as_confined():
    run(
        "systemd-analyze", "security", "--offline=true", "--threshold=20", DEPLOY / "jrcasd.service"
    )


def test_the_configuration_is_valid_as_it_is_and_with_every_setting_on(tmp_path):
    jrcasd("serve", "--config", DEPLOY / "jrcasd.toml", "--check")
    flags = list(map(str, Certs(tmp_path / "certs").serve_flags()))
    files = dict(zip(flags[::2], flags[1::2], strict=True))
    (tmp_path / "mesh.json").write_text('{"name": "empty"}')
    text = re.sub("(?m)^# (?=\\w+ = )", "", (DEPLOY / "jrcasd.toml").read_text())
    assert {"tls_ca", "scenario"} <= tomllib.loads(text).keys()
    for name, path in {
        "mesh.json": tmp_path / "mesh.json",
        "ca.pem": files["--tls-ca"],
        "crl.pem": tmp_path / "certs/crl.pem",
        "controller.pem": files["--tls-cert"],
        "controller.key": files["--tls-key"],
    }.items():
        text = text.replace(f"/etc/jrcasd/{name}", str(path))
    (tmp_path / "all.toml").write_text(text)
    jrcasd("serve", "--config", tmp_path / "all.toml", "--check")


def test_promtool_accepts_the_configuration_and_the_rules_pass_their_tests():
    run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    run("promtool", "test", "rules", DEPLOY / "prometheus/alerts_test.yml")


def test_each_alert_is_seen_firing_and_silent_and_has_its_remedy():
    [group] = read_yaml("prometheus/alerts.yml")["groups"]
    alerts = {rule["alert"] for rule in group["rules"]}
    stories = read_yaml("prometheus/alerts_test.yml")["tests"]
    checks = [check for story in stories for check in story["alert_rule_test"]]
    assert {check["alertname"] for check in checks if "exp_alerts" in check} == alerts
    assert {check["alertname"] for check in checks if "exp_alerts" not in check} == alerts
    manual = (needs.ROOT / "docs/operations.md").read_text()
    assert set(re.findall(r"(?m)^\| `(Jrcas\w+)`", manual)) == alerts


def test_the_container_files_name_only_files_that_exist():
    services = read_yaml("compose.yml")["services"].values()
    mounts = [volume.split(":")[0] for service in services for volume in service["volumes"]]
    copies = re.findall(r"(?m)^COPY (?!--)(.*) \S+$", (DEPLOY / "Dockerfile").read_text())
    paths = [DEPLOY / mount for mount in mounts if mount.startswith(".")]
    paths += [needs.ROOT / name for names in copies for name in names.split()]
    assert paths and [path for path in paths if not path.exists()] == []
