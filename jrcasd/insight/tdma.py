"""From a request for the shortest frame to its verified answer, for the command and the RPC."""

from collections.abc import Sequence

import numpy as np

from jrcas.v1 import tdma_service_pb2 as pb
from jrcasd.formats.codec.plan import plan_message
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.limits import MAX_SLOTS
from jrcasd.formats.text.wording import link_label
from jrcasd.formats.validation.faults import Rows, check_count, collecting
from jrcasd.formats.validation.settings import check_known_fields, frame_of
from jrcasd.model.arrays import Ints
from jrcasd.model.network import Network
from jrcasd.model.policy import Algorithm
from jrcasd.planning.options import Options
from jrcasd.planning.tdma.shortest_frame import shortest_frame
from jrcasd.planning.warm_up import warm_up_search
from jrcasd.verify import require_valid

MAX_NEEDED_CELLS = 1_000_000


def answer_serialized(serialized: bytes, seconds: float) -> bytes:
    request = pb.FindShortestFrameRequest.FromString(serialized)
    check_known_fields(request)
    scenario = request.scenario
    scenario.policy.algorithm = request.algorithm or scenario.policy.algorithm
    if request.HasField("literal"):
        scenario.policy.literal = request.literal
    network = network_of(scenario)
    needed = needed_cells(network, request.needs)
    if network.policy.algorithm is Algorithm.OPTIMIZE:
        warm_up_search()
    return answer(network, needed, Options(seconds, request.seed, threads=1)).SerializeToString()


def needed_cells(network: Network, needs: Sequence[pb.Need]) -> Ints:
    """For each link of the network."""
    keys = [(need.source, need.target, need.flavor) for need in needs]
    links = np.array([network.link_index.get(key, -1) for key in keys], np.int64)
    with collecting() as faults:
        rows = Rows(faults, "needs[{}]", lambda row: f"link {link_label(*keys[row])}")
        rows.where(links < 0, "", lambda _: "the scenario has no such link")
        rows.distinct("", keys)
    needed = np.zeros(len(network.links), np.int64)
    needed[links] = [need.cells for need in needs]
    return needed


def answer(network: Network, needed: Ints, options: Options) -> pb.FindShortestFrameResponse:
    check_count("needs", int(needed.sum()), MAX_NEEDED_CELLS, "cells")
    found = shortest_frame(network, needed, options, MAX_SLOTS - network.frame.reserved_slots)
    require_valid(found.network, found.plan)
    if not np.array_equal(np.bincount(found.plan.schedule.link, minlength=len(needed)), needed):
        raise AssertionError("the schedule does not hold the cells that were asked for")
    plan = plan_message(found.network, found.plan)
    frame_of(plan.frame, "the frame found")
    return pb.FindShortestFrameResponse(
        slots=found.slots,
        lower_bound_slots=found.lower_bound_slots,
        proven_ratio=found.proven_ratio,
        plan=plan,
    )
