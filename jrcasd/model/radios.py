"""What each single radio can do."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jrcasd.model.arrays import Bools, Ints

ANY_RADIO = UNKNOWN_CHANNEL = -1
POLICY_RETUNE = -1  # in place of a radio's own retuning time


class RadioSpec(NamedTuple):
    name: str
    allowed: tuple[bool, ...]  # by channel index
    retune_microseconds: int
    is_static: bool
    channel_today: int  # an index, or UNKNOWN_CHANNEL


class RadioTable(NamedTuple):
    """A row for each radio. Radio r of node n is in row first[n] + r."""

    first: Ints
    node: Ints
    allowed: Bools  # radio x channel index
    retune_microseconds: Ints
    is_static: Bools


def radios_of(counts: Ints, allowed: Bools, specs: NDArray[np.object_]) -> RadioTable:
    """From these columns of `Nodes`."""
    node = np.repeat(np.arange(len(counts)), counts)
    retune, is_static = np.full(len(node), POLICY_RETUNE), np.zeros(len(node), bool)
    radios = RadioTable(np.r_[0, counts.cumsum()], node, allowed.take(node, 0), retune, is_static)
    for at in np.flatnonzero(specs.astype(bool)).tolist():
        for row, spec in enumerate(specs[at][: counts[at]], radios.first[at]):
            radios.allowed[row] &= spec.allowed
            retune[row], is_static[row] = spec.retune_microseconds, spec.is_static
    return radios
