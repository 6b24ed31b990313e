"""On PYTHONPATH, makes the planner's process misbehave as the file named by PLANNER_FAULT says."""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path


def fault():
    return Path(os.environ["PLANNER_FAULT"]).read_text()


def vanish_when_ready():
    import pickle
    import struct

    ready = pickle.dumps("ready")
    os.write(1, struct.pack("<Q", len(ready)) + ready)
    os._exit(3)


def spoil_replanner():
    from jrcasd.planning.replanner import Replanner

    repair, replan, search = Replanner.repair, Replanner.replan, Replanner.search

    def spoiled(method):
        def run(self, *arguments):
            assert "grpc" not in sys.modules
            is_poisoned = fault() == "poison" and 13 in arguments[0].links.capacity_mbps
            if fault() == "crash" or is_poisoned:
                os._exit(3)
            if fault() == "memory":
                bytearray(8 << 30)
            if fault() == "hang":
                time.sleep(1000)
            made = method(self, *arguments)
            if fault() == "lie":
                return replace(made, schedule=replace(made.schedule, slot=made.schedule.slot * 0))
            return made

        return run

    def spoiled_search(self, options):
        if fault() == "search crashes":
            os._exit(3)
        while fault() == "search on":
            time.sleep(0.01)
        return search(self, options)

    Replanner.repair, Replanner.replan = spoiled(repair), spoiled(replan)
    Replanner.search = spoiled_search


def spoil_once_warm():
    from jrcasd.planning import warm_up

    warm = warm_up.warm_up
    warm_up.warm_up = lambda: (warm(), spoil_replanner())


if "jrcasd.server.workers.planner_worker" in sys.orig_argv:
    vanish_when_ready() if fault() == "vanish" else spoil_once_warm()
