"""What cannot be asked for under contention."""

import numpy as np

from jrcasd.model.errors import refusal
from jrcasd.model.network import Network
from jrcasd.model.policy import Algorithm


def check_contention(network: Network) -> None:
    algorithm, demands = network.policy.algorithm, network.demands
    if algorithm is not Algorithm.OPTIMIZE:
        problem = f"{algorithm} plans slots; ACCESS_CONTENTION needs {Algorithm.OPTIMIZE}"
        raise refusal("policy.algorithm", problem)
    if network.policy.protect:
        raise refusal("policy.protect", "ACCESS_CONTENTION has no slots to hold for backups")
    for demand in np.flatnonzero(np.isfinite(demands.max_delay_ms))[:1].tolist():
        problem = (
            f"demand {demands.ids[demand]}: under ACCESS_CONTENTION no delay can be guaranteed"
        )
        raise refusal(f"demands[{demand}].maxDelayMs", problem)
