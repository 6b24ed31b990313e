"""Network namespaces that end with their test."""

import asyncio
import contextlib
import ctypes
import functools
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jrcas._files import table_json
from tests.support import needs

SETUP = """
link set lo up
link add mesh0 type veth peer name far0
link add lan0 type veth peer name far1
link set far0 up
link set far1 up
link set mesh0 up
link set lan0 up
address add 10.0.0.1/32 dev mesh0
address add fd00::1/128 dev mesh0 nodad
address add 10.9.0.1/24 dev lan0
route add default via 10.9.0.254
"""


def in_a_namespace(test):
    """Runs an async test on a router with the interfaces mesh0 and lan0.

    It must not use gRPC, whose threads stay in the namespace that first needed them.
    """

    @functools.wraps(test)
    def run(*arguments, **fixtures):
        needs.root()

        def inside():
            assert ctypes.CDLL(None).unshare(0x40000000) == 0
            subprocess.run([needs.program("ip"), "-batch", "-"], input=SETUP, text=True, check=True)
            Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
            asyncio.run(test(*arguments, **fixtures))

        with ThreadPoolExecutor(1) as thread:
            thread.submit(inside).result()

    return run


def ip(words, entry=()):
    command = [*entry, "ip", "-j", *words.split()]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout or "[]")


@contextlib.contextmanager
def far_end(interface):
    """Moves an interface to a bare kernel of its own, and yields the `ip` that runs there."""
    command = [needs.program("unshare"), "--net", "sh", "-c", "echo; exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        ip(f"link set {interface} netns {holder.pid}")
        there = functools.partial(ip, entry=["nsenter", f"--net=/proc/{holder.pid}/ns/net"])
        there(f"link set {interface} up")
        yield there


@contextlib.contextmanager
def lone_agent(directory, table, *flags):
    """The agent program, with a saved table, no controller and no timer for its routes. Yields a
    function that reads its log."""
    state, log = directory / "state.json", directory / "agent.log"
    state.write_bytes(table_json(table))
    program = (
        "from jrcas import _agent, cli; "
        "_agent._RESTORE_AFTER_SECONDS, cli._REFRESH_SECONDS = 0, 6000; cli.main()"
    )
    command = [sys.executable, "-c", program, f"--node={table.node}", f"--state-file={state}"]
    with log.open("w") as file, subprocess.Popen([*command, *flags], stderr=file) as agent:
        try:
            yield log.read_text
        finally:
            agent.kill()
