"""EMANE sends each NEM its part of a schedule file as one datagram, a protobuf of its slots."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

_ROOM_BYTES = 65_507 - 150  # less the envelope, the structure and the defaults
_FIELD_BYTES = 2  # a nested message's tag and length, or a small number's tag and value
_POWER_BYTES = 9


class Transmission(NamedTuple):
    slot: int
    sender: int  # a NEM's id
    receiver: int
    hertz: int
    bits_per_second: int
    power_dbm: float


def spans_that_fit(transmissions: Iterable[Transmission], slots: int) -> list[range]:
    """Runs of slots, each as long as one datagram holds for the busiest NEM."""
    added: list[dict[int, int]] = [{} for _ in range(slots)]  # to an idle slot's bytes, by NEM
    for each in transmissions:
        added[each.slot][each.receiver] = tuned = _FIELD_BYTES + _number_bytes(each.hertz)
        numbers = _number_bytes(each.bits_per_second) + _number_bytes(each.receiver)
        added[each.slot][each.sender] = tuned + numbers + _FIELD_BYTES + _POWER_BYTES
    spans, start, idle, most, busy = [], 0, 0, 0, Counter[int]()
    for slot, more in enumerate(added):
        own = 2 * _FIELD_BYTES + _number_bytes(slot)
        busy.update(more)
        idle, most = idle + own, max([most, *(busy[nem] for nem in more)])
        if idle + most > _ROOM_BYTES:
            spans.append(range(start, slot))
            start, idle, most, busy = slot, own, max(more.values(), default=0), Counter(more)
    return [*spans, range(start, slots)]


def _number_bytes(number: int) -> int:
    return 1 + max(1, -(-number.bit_length() // 7))
