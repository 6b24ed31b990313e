"""The most that any file or message may hold. docs/scenario.md lists these."""

from jrcasd.model.errors import refusal

MIB = 1 << 20

MAX_NODES = 25_000
MAX_LISTED_NODES = 100_000  # in a file to import, before offline ones are dropped
MAX_LINKS = 400_000  # directed: a two-way link counts twice
MAX_DEMANDS = 50_000
MAX_PATH_LOSSES = 500_000
MAX_CONFLICTS = 250_000
MAX_CHANNELS = 256
MAX_RADIOS = 64
MAX_ADDRESSES = 256  # of one node, and as many prefixes
MAX_NAME_LENGTH = 1024
MAX_ID_LENGTH = 256
MAX_DEMAND_ID_LENGTH = 2 * MAX_ID_LENGTH + 1  # a reported demand becomes NODE/ID

MAX_SLOTS = 100_000
MAX_FRAME_SECONDS = 3600
# Planners keep a table of nodes x slots x channels (or radios), and one of conflicting links.
MAX_FRAME_CELLS = 200_000_000
MAX_ADJACENT_LINK_PAIRS = 50_000_000
MAX_CONFLICTING_LINK_PAIRS = 250_000_000
MAX_NODE_PAIRS_IN_RANGE = 10_000_000
# Under SINR they keep 4 bytes for each sending antenna at each receiving one. A node has one
# antenna for all its omnidirectional links, and one for each beam.
MAX_ANTENNA_PAIRS = 400_000_000

MAX_PLAN_CELLS = 10_000_000

MAX_RATE_MBPS = 1e9
LEAST_RATE_MBPS = 1e-12  # also of weights and ratios. What is less, and not 0, counts as this.
MAX_DECIBELS = 300.0
MAX_LOSS_DB = 1e9
MAX_METRES = 1e9
MAX_WEIGHT = 1e9
MAX_DELAY_MS = 1e9
MAX_GUARD = 1000.0
MAX_PATH_LOSS_EXPONENT = 20.0
MIN_NOISE_DBM = -1000.0
MAX_CENTER_MHZ = 1e9

MAX_FILE_BYTES = 64 * MIB  # after unpacking
MAX_YAML_BYTES = 16 * MIB
MAX_MESSAGE_BYTES = 32 * MIB
MAX_NESTING = 32
# Parsed, a small record takes far more memory than its text, so bytes alone are no bound.
MAX_FILE_RECORDS = 1_500_000  # objects and lists, elements, or rows
MAX_FILE_VALUES = 8_000_000


def check_shape(depth: int, records: int, values: int = 0) -> None:
    if depth > MAX_NESTING:
        raise refusal("", f"nested deeper than the nesting limit of {MAX_NESTING}")
    if records > MAX_FILE_RECORDS:
        raise refusal("", f"over the limit of {MAX_FILE_RECORDS:,} records in a file")
    if values > MAX_FILE_VALUES:
        raise refusal("", f"over the limit of {MAX_FILE_VALUES:,} values in a file")
