"""The failure detector on simulated links, in simulated time."""

import math
import random
from itertools import pairwise

import pytest

from jrcas._liveness import Liveness

PROBE, TICK = 0.05, 0.025


def play(seconds, answer_at, frame_seconds=0.0):
    """The times at which the verdict changed, and the number of probes. `answer_at` says when a
    probe that is sent at some time is answered, or None."""
    liveness, coming, changes, probes = Liveness(0.0, PROBE), [], [], 0
    liveness.frame_seconds = frame_seconds
    for tick in range(round(seconds / TICK)):
        now = tick * TICK
        if any(at <= now for at in coming):
            coming = [at for at in coming if at > now]
            liveness.hear(now)
        if liveness.take_probe(now):
            probes += 1
            coming += [at for at in [answer_at(now)] if at is not None]
        liveness.judge(now)
        changes += [now] * (liveness.silent != len(changes) % 2)
    return changes, probes


def test_a_cut_is_noticed_within_200_ms_and_the_link_returns_after_a_second():
    (lost, back), _ = play(20, lambda now: None if 10 <= now < 12 else now)
    assert 10.1 < lost <= 10.2
    assert 13 <= back < 13.7


def test_a_neighbour_that_never_answers_is_not_silent_and_costs_a_probe_a_second():
    changes, probes = play(600, lambda _: None)
    assert changes == []
    assert 600 <= probes < 700


def test_a_working_link_costs_twenty_probes_a_second():
    assert play(10, lambda now: now) == ([], 200)


def test_a_flapping_link_stays_out_ever_longer():
    changes, _ = play(120, lambda now: None if now % 10 >= 8 else now)
    outs = [back - lost for lost, back in zip(changes[::2], changes[1::2], strict=False)]
    assert len(outs) == 3
    assert all(later > earlier + 0.9 for earlier, later in pairwise(outs))


@pytest.mark.parametrize("frame", [0.02, 0.1, 1.0])
def test_answers_that_come_once_a_frame_raise_no_alarm(frame):
    def answer_at(now):
        return (math.ceil(now / frame) + 1) * frame if now < 50 else None

    (lost,), _ = play(60, answer_at, frame)
    assert 50 < lost < 50.25 + 4.5 * frame


@pytest.mark.parametrize(("loss", "most"), [(0.01, 0), (0.1, 1), (0.3, 3)])
def test_loss_raises_few_false_alarms_in_an_hour(loss, most):
    rng = random.Random(1)
    changes, _ = play(3600, lambda now: None if rng.random() < loss else now)
    assert len(changes[::2]) <= most


@pytest.mark.parametrize("moved", [True, False])
def test_a_gap_slows_the_next_verdict_unless_the_links_cells_were_moving(moved):
    liveness = Liveness(0.0, PROBE)
    if moved:
        liveness.note_move(0.0)
    for now in 0.1, 0.5, 0.55:
        liveness.hear(now)
    liveness.judge(0.8)
    assert liveness.silent == moved


def test_a_queue_that_fills_again_and_again_raises_one_alarm_at_most():
    changes, _ = play(600, lambda now: now + max(0.0, 0.4 - now % 5) * (now > 1))
    assert len(changes[::2]) <= 1
