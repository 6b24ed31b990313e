import subprocess
import sys

import pytest

from benchmarks.rig.usage import family_mib
from benchmarks.soak import memory

FORKING = """
import os, sys
held = b"x" * 200 * 2**20
if not os.fork():
    if not os.fork():
        more = b"y" * 100 * 2**20
        print(flush=True)
sys.stdin.read()
"""


def test_forked_descendants_count_and_shared_pages_count_once():
    command = [sys.executable, "-c", FORKING]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        own, descendants = family_mib(process.pid)
    assert own == pytest.approx(200 / 3, abs=15)
    assert own + descendants == pytest.approx(300, abs=30)


@pytest.mark.parametrize(("leak_mib", "is_flat"), [(0, True), (0.05, False)])
def test_a_leak_is_told_from_warming_up_and_from_searches(leak_mib, is_flat):
    samples = [min(100 + 2 * at, 300) + 80 * (at % 7 < 3) + leak_mib * at for at in range(600)]
    assert (memory.growth(samples) <= memory.FLAT) == is_flat
