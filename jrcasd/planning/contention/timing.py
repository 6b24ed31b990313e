"""The distributed coordination function's constants, for OFDM at 20 MHz (IEEE 802.11, clause 17).

Times are in microseconds.
"""

import numpy as np

from jrcasd.model.arrays import Floats

SLOT_US, DIFS_US = 9.0, 34.0
ACK_US = 48.0  # with the SIFS before it, at 12 Mb/s
DETECTION_US = 4.0  # until a frame that has begun is noticed
LEAST_WINDOW, MOST_WINDOW = 16, 1024  # slots that a backoff is drawn from
ATTEMPTS = 7
OVERHEAD_US = DIFS_US + SLOT_US * (LEAST_WINDOW - 1) / 2 + ACK_US

_PAYLOAD_BITS = 1472 * 8
_SHORTEST_US = 390.0  # at 54 Mb/s. A faster link puts several packets in a frame.
_LONGEST_US = 20_000.0  # a slower link sends shorter frames


def exchange_us(capacity_mbps: Floats) -> Floats:
    """One frame with its overhead, on a link that is alone on the air."""
    return np.clip(_PAYLOAD_BITS / np.maximum(capacity_mbps, 1e-9), _SHORTEST_US, _LONGEST_US)
