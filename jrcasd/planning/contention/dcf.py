"""A simulation of 802.11's distributed coordination function, frame by frame.

It has carrier sense, backoff with a doubling window, collisions within a slot, receivers that lock
on to the first frame, interference that adds up, acknowledgements and retries. Each lane has its
own arrivals: frames are not followed from hop to hop. Lane n's data is way 2n and its
acknowledgement way 2n + 1.

Cost: for each frame, the radios within reach, and the logarithm of the number of lanes.
"""

from typing import NamedTuple

import numpy as np

from jrcasd.model.arrays import Bools, Floats, Ints
from jrcasd.planning.contention.timing import (
    ACK_US,
    ATTEMPTS,
    DETECTION_US,
    DIFS_US,
    LEAST_WINDOW,
    MOST_WINDOW,
    SLOT_US,
)
from jrcasd.planning.core.jit import RngState, inner, kernel, new_rng, uniform, wide

_QUEUE_FRAMES = 64
_USUAL_BACKLOG = 8  # frames at the end that say nothing of overload
_IDLE, _CONTENDING, _SENDING, _AWAITING_ACK = range(4)
_NOTHING, _OWN_FRAME = -1, -2  # in place of the way that a radio is locked on to


class Airspace(NamedTuple):
    radio: Ints  # by way: the one that sends it
    tolerance: Floats  # by way
    data_us: Floats  # by lane
    listener_start: Ints  # by way
    listener: Ints  # radios, without its own
    loudness: Floats


class _Stations(NamedTuple):
    """By radio, but for the last four."""

    phase: Ints
    attempts: Ints
    locked: Ints
    head: Ints
    queued: Ints
    noise: Floats  # all that is on the air
    signal: Floats  # of that, the frame that it is locked on to
    quiet_us: Floats  # when its backoff runs again
    backoff_us: Floats
    has_arrived: Bools  # its first frame, whatever became of the acknowledgement
    queue: Ints  # radio x place: lanes
    is_intact: Bools  # by way
    frames: Ints  # offered or lost x lane
    due_us: Floats  # a tournament tree, whose leaves are the radios and then the lanes
    winner: Ints


def lost_parts(air: Airspace, period_us: Floats, duration_us: float) -> Floats:
    """By lane, of the frames that arrive once in each period. The same input gives the same."""
    radios, lanes = int(air.radio.max()) + 1, len(period_us)
    leaves = 1 << (radios + lanes).bit_length()
    stations = _Stations(
        phase=np.zeros(radios, np.int64),
        attempts=np.zeros(radios, np.int64),
        locked=np.full(radios, _NOTHING),
        head=np.zeros(radios, np.int64),
        queued=np.zeros(radios, np.int64),
        noise=np.zeros(radios),
        signal=np.zeros(radios),
        quiet_us=np.zeros(radios),
        backoff_us=np.zeros(radios),
        has_arrived=np.zeros(radios, bool),
        queue=np.zeros((radios, _QUEUE_FRAMES), np.int64),
        is_intact=np.zeros(2 * lanes, bool),
        frames=np.zeros((2, lanes), np.int64),
        due_us=np.full(2 * leaves, np.inf),
        winner=np.arange(2 * leaves) - leaves,
    )
    _run(air, stations, period_us, duration_us, new_rng(np.random.default_rng(0)))
    offered, lost = stations.frames
    sender = air.radio[::2]
    backlog = np.maximum(stations.queued - _USUAL_BACKLOG, 0)
    stuck = backlog[sender] / np.maximum(np.bincount(sender, offered)[sender], 1)
    # One loss among a handful of frames proves little.
    return np.asarray(np.minimum(lost / (offered + 30) + stuck, 1.0))


@kernel
def _run(
    air: Airspace, at: _Stations, period_us: Floats, duration_us: float, rng: RngState
) -> None:
    radios = len(at.phase)
    for lane in range(len(period_us)):
        _wake(at, radios + lane, uniform(rng) * period_us[lane])
    while at.due_us[1] < duration_us:
        now, radio = at.due_us[1], at.winner[1]
        if radio >= radios:
            _wake(at, radio, now + 2 * uniform(rng) * period_us[radio - radios])
            _offer(air, at, radio - radios, now, rng)
            continue
        lane, phase = at.queue[radio, at.head[radio]], at.phase[radio]
        if phase == _CONTENDING:
            if now < at.quiet_us[radio] + at.backoff_us[radio]:
                _wake(at, radio, at.quiet_us[radio] + at.backoff_us[radio])
                continue
            at.phase[radio] = _SENDING
            _begin(air, at, 2 * lane, now, now + air.data_us[lane] + ACK_US)
            _wake(at, radio, now + air.data_us[lane])
        elif phase == _SENDING and _end(air, at, 2 * lane):
            at.phase[radio], at.has_arrived[radio] = _AWAITING_ACK, True
            _begin(air, at, 2 * lane + 1, now, now + ACK_US)
            _wake(at, radio, now + ACK_US)
        else:
            is_done = phase == _AWAITING_ACK and _end(air, at, 2 * lane + 1)
            at.attempts[radio] += 1
            if is_done or at.attempts[radio] == ATTEMPTS:
                at.frames[1, lane] += not at.has_arrived[radio]
                at.head[radio] = (at.head[radio] + 1) % _QUEUE_FRAMES
                at.queued[radio] -= 1
                at.attempts[radio], at.has_arrived[radio] = 0, False
            window = min(LEAST_WINDOW << at.attempts[radio], MOST_WINDOW)
            at.backoff_us[radio] = SLOT_US * wide(uniform(rng) * window)
            at.phase[radio] = _CONTENDING if at.queued[radio] else _IDLE
            _wake(at, radio, now if at.queued[radio] else np.inf)


@inner
def _wake(at: _Stations, timer: int, time_us: float) -> None:
    node = len(at.due_us) // 2 + timer
    at.due_us[node] = time_us
    while node > 1:
        first = node ^ 1 if at.due_us[node ^ 1] < at.due_us[node] else node
        node >>= 1
        at.due_us[node], at.winner[node] = at.due_us[first], at.winner[first]


@inner
def _offer(air: Airspace, at: _Stations, lane: int, now: float, rng: RngState) -> None:
    radio = air.radio[2 * lane]
    at.frames[0, lane] += 1
    if at.queued[radio] == _QUEUE_FRAMES:
        at.frames[1, lane] += 1
        return
    at.queue[radio, (at.head[radio] + at.queued[radio]) % _QUEUE_FRAMES] = lane
    at.queued[radio] += 1
    if at.phase[radio] == _IDLE:
        if now < at.quiet_us[radio] and at.backoff_us[radio] == 0:
            at.backoff_us[radio] = SLOT_US * wide(uniform(rng) * LEAST_WINDOW)
        elif now > at.quiet_us[radio] + at.backoff_us[radio]:
            at.quiet_us[radio], at.backoff_us[radio] = now, 0.0
        at.phase[radio] = _CONTENDING
        _wake(at, radio, now)


@inner
def _defer(at: _Stations, radio: int, now: float, until_us: float) -> None:
    counted_us = SLOT_US * wide(max(now - at.quiet_us[radio], 0.0) / SLOT_US + 1e-6)
    at.backoff_us[radio] = max(at.backoff_us[radio] - counted_us, 0.0)
    at.quiet_us[radio] = max(at.quiet_us[radio], until_us + DIFS_US)


@inner
def _begin(air: Airspace, at: _Stations, way: int, now: float, until_us: float) -> None:
    """Those who hear data also wait for its acknowledgement: by its duration field, or an EIFS."""
    sender, receiver = air.radio[way], air.radio[way ^ 1]
    if at.locked[sender] >= 0:
        at.is_intact[at.locked[sender]] &= air.radio[at.locked[sender] ^ 1] != sender
    at.locked[sender] = _OWN_FRAME
    _defer(at, sender, now, until_us)
    at.is_intact[way] = at.locked[receiver] == _NOTHING and at.noise[receiver] < air.tolerance[way]
    for entry in range(air.listener_start[way], air.listener_start[way + 1]):
        radio, loudness = air.listener[entry], air.loudness[entry]
        locked = at.locked[radio]
        at.noise[radio] += loudness
        if locked >= 0 and air.radio[locked ^ 1] == radio:
            at.is_intact[locked] &= at.noise[radio] - at.signal[radio] < air.tolerance[locked]
        if loudness >= 1:
            if locked == _NOTHING:
                at.locked[radio], at.signal[radio] = way, loudness
            is_due = at.quiet_us[radio] + at.backoff_us[radio] < now + DETECTION_US
            if not (is_due and at.phase[radio] == _CONTENDING):
                _defer(at, radio, now, until_us)


@inner
def _end(air: Airspace, at: _Stations, way: int) -> bool:
    """Whether it was received."""
    at.locked[air.radio[way]] = _NOTHING
    for entry in range(air.listener_start[way], air.listener_start[way + 1]):
        radio = air.listener[entry]
        at.noise[radio] -= air.loudness[entry]
        if at.locked[radio] == way:
            at.locked[radio] = _NOTHING
    return bool(at.is_intact[way])
