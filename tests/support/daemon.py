"""A real `jrcasd serve` in a process of its own."""

import json
import os
import signal
import subprocess
import time
import urllib.request
from pathlib import Path

import grpc
from prometheus_client.parser import text_string_to_metric_families

from jrcas import Operator
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceStub
from jrcas.v1.status_pb2 import PLANNER_STATE_IDLE
from jrcasd.formats.codec.scenario import write_scenario
from tests.support import scenarios
from tests.support.cli import JRCASD

# Repeatable plans, and patience with a loaded machine.
DEFAULTS = {"--rounds": 2, "--flap-hold": 0, "--planner-timeout": 120, "--keepalive": 30}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def until(condition, seconds=120):
    """The first true value of `condition()`."""
    deadline, pause = time.monotonic() + seconds, 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s: {condition}"
        time.sleep(pause)
        pause = min(1.5 * pause, 0.2)
    return value


class Daemon:
    """`wait=False` returns once it listens, as a standby does."""

    def __init__(self, directory, *flags, scenario=None, env=None, wait=True, defaults=DEFAULTS):
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.state_dir = self.directory / "state"
        self.address = self.http = "127.0.0.1:0"
        self.flags = [*(each for pair in defaults.items() for each in pair), *flags]
        if scenario is not None and not isinstance(scenario, Path):
            write_scenario(self.directory / "scenario.json", scenarios.scenario(scenario))
            scenario = self.directory / "scenario.json"
        if scenario is not None:
            self.flags += ["--scenario", scenario]
        self.env, self._wait = env or {}, wait
        self.process = self.channel = self.operator = None
        self._starts = 0

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, kind, *_):
        self.kill()
        if kind:
            print(self.output()[-8000:])

    def start(self, wait=None):
        """Again on the same ports and directory, after `stop` or `kill`."""
        self._starts += 1
        self._log = self.directory / f"daemon-{self._starts}.log"
        places = "--listen", self.address, "--http", self.http, "--state-dir", self.state_dir
        command = [*JRCASD, "serve", *map(str, (*places, *self.flags))]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env={**os.environ, **self.env}
            )
        listening = self.wait_log("listening")
        self.address, self.http = listening["grpc"], listening["http"]
        options = [("grpc.max_receive_message_length", -1), ("grpc.use_local_subchannel_pool", 1)]
        self.channel = grpc.insecure_channel(self.address, options)
        self.mesh = MeshServiceStub(self.channel)
        self.operator = Operator(self.address, timeout_seconds=180)
        if self._wait if wait is None else wait:
            self.wait_log("leading")
            self.wait_log("ready")
        return self

    def stop(self, how=signal.SIGTERM):
        """Returns the exit code."""
        if self.process is None:
            return None
        self.process.send_signal(how)
        code = self.process.wait(60)
        if self.channel:
            self.channel.close()
            self.operator.close()
        return code

    def kill(self):
        return self.stop(signal.SIGKILL)

    @property
    def pid(self):
        return self.process.pid

    @property
    def planner_pid(self):
        return [line for line in self.logs() if line["message"] == "planner started"][-1]["pid"]

    def output(self):
        return self._log.read_text()

    def logs(self):
        """Since the last start."""
        return [json.loads(line) for line in self.output().split("\n")[:-1] if line[:1] == "{"]

    def wait_log(self, message, count=1):
        def found():
            has_ended = self.process.poll() is not None
            lines = [line for line in self.logs() if line["message"] == message]
            assert lines[count - 1 :] or not has_ended, f"the daemon has ended:\n{self.output()}"
            return lines[count - 1 :]

        return until(found, 280)[0]

    def get(self, path):
        with _DIRECT.open(f"http://{self.http}{path}", timeout=60) as response:
            return response.read().decode()

    def metrics(self):
        values = {}
        for family in text_string_to_metric_families(self.get("/metrics")):
            for sample in family.samples:
                labels = ",".join(
                    f'{name}="{text}"' for name, text in sorted(sample.labels.items())
                )
                values[sample.name + (labels and f"{{{labels}}}")] = sample.value
        return values

    def settled(self):
        """The plan, once the planner is idle and every connected node runs its table."""

        def is_settled():
            status = self.operator.status(counts_only=True)
            return status.rollout.settled and status.planner == PLANNER_STATE_IDLE

        until(is_settled)
        return self.operator.plan()
