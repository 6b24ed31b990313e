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

    repair, improve = Replanner.repair, Replanner.improve

    def spoiled_repair(self, network, options):
        assert "grpc" not in sys.modules
        if fault() == "crash":
            os._exit(3)
        if fault() == "memory":
            bytearray(8 << 30)
        if fault() == "hang":
            time.sleep(1000)
        plan = repair(self, network, options)
        if fault() == "lie":
            return replace(plan, schedule=replace(plan.schedule, slot=plan.schedule.slot * 0))
        return plan

    def spoiled_improve(self, options):
        while fault() == "search on" and not options.should_stop():
            time.sleep(0.01)
        return improve(self, options)

    Replanner.repair, Replanner.improve = spoiled_repair, spoiled_improve


def spoil_once_warm():
    from jrcasd.planning import planners

    warm_up = planners.warm_up
    planners.warm_up = lambda: (warm_up(), spoil_replanner())


if "jrcasd.server.workers.planner_worker" in sys.orig_argv:
    vanish_when_ready() if fault() == "vanish" else spoil_once_warm()
