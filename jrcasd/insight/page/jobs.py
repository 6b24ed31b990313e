"""The work behind the page: as jobs for a daemon's analysis process, and as one saved file.

A job takes the scenario, the plan and its last memo. It returns gzipped JSON, the next memo, and
the processor time that it took.
"""

import gzip
import pickle
import time

from jrcas.v1.plan_pb2 import Plan
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.insight.page.document import document
from jrcasd.insight.page.drawing import drawing_of
from jrcasd.insight.page.view import BottleneckView, to_json, view_of
from jrcasd.insight.situation import Situation, situation_of
from jrcasd.planning.options import Options

PRICING_SECONDS = 10.0


def view(scenario: bytes, plan: bytes, memo: bytes) -> tuple[bytes, bytes, float]:
    started = time.process_time()
    situation = situation_of(Scenario.FromString(scenario), Plan.FromString(plan))
    drawing = drawing_of(situation.network, pickle.loads(memo) if memo else None)
    body = _packed(view_of(situation, drawing))
    return body, pickle.dumps(drawing), time.process_time() - started


def bottlenecks(scenario: bytes, plan: bytes, memo: bytes) -> tuple[bytes, bytes, float]:
    from jrcasd.planning.warm_up import warm_up

    warm_up()
    started = time.process_time()
    situation = situation_of(Scenario.FromString(scenario), Plan.FromString(plan))
    body = _packed(_bottlenecks(situation, PRICING_SECONDS))
    return body, memo, time.process_time() - started


def report(situation: Situation, pricing_seconds: float) -> str:
    saved = {
        "view": view_of(situation, drawing_of(situation.network)),
        "bottlenecks": _bottlenecks(situation, pricing_seconds),
    }
    return document(to_json(saved))


def _bottlenecks(situation: Situation, seconds: float) -> list[BottleneckView]:
    # This loads the planner's kernels, which the process that makes views does without.
    from jrcasd.insight.explain.diagnosis import diagnose_objective

    network = situation.network
    return [
        BottleneckView(
            found.kind,
            found.description,
            found.weight,
            [network.nodes.ids[node] for node in found.nodes],
            [network.link_keys[link][:2] for link in found.links],
        )
        for found in diagnose_objective(situation, Options(seconds, threads=1)).bottlenecks
    ]


def _packed(value: object) -> bytes:
    return gzip.compress(to_json(value).encode(), 3, mtime=0)
