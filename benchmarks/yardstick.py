"""Y, the unit of time: one cold `linprog` solve of the paper's LP on the paper's 100 nodes.

The LP is Equations 13 to 21 of Al-Ayyoub and Gupta, without the fairness row. All channels are
alike, so they are summed into one, and a link's two directions share one airtime. Building the
matrices is not timed.
"""

import os
import time
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.synthetic import random_scenario

_CHANNELS, _RADIOS = 15, 10
_INDEPENDENT_NEIGHBOURS = 8  # the paper's c, under secondary interference
_SEED = 6  # a draw of middling difficulty: others take up to a fifth more or less


@cache
def seconds() -> float:
    """BENCH_Y overrides it, and hands this run's measurement on to child processes."""
    if not os.environ.get("BENCH_Y"):
        program = paper_lp()
        started = time.perf_counter()
        solution = linprog(**program, method="highs-ipm")  # simplex is slower, and erratic
        assert solution.success
        os.environ["BENCH_Y"] = f"{time.perf_counter() - started:.3f}"
    return float(os.environ["BENCH_Y"])


def paper_lp(nodes: int = 100, seed: int = _SEED) -> dict[str, Any]:
    """Its variables: for each demand a flow on every arc, then the airtimes, then the rates."""
    scenario = random_scenario(nodes, seed=seed)
    number = {node.id: at for at, node in enumerate(scenario.nodes)}

    def ends(items: Any, end: str) -> Any:
        """One column for each item, with a 1 in the row of that end."""
        return sparse.eye_array(nodes).tocsc()[:, [number[getattr(each, end)] for each in items]]

    links, demands = scenario.links, scenario.demands
    tails, heads = ends(links, "source"), ends(links, "target")
    touches, leaves = tails + heads, sparse.hstack([tails - heads, heads - tails])
    conflicts = (touches.T @ (touches @ touches.T) @ touches > 0).astype(float)
    supplies = ends(demands, "source") - ends(demands, "target")
    one_link = sparse.eye_array(len(links))
    rows = sparse.block_array(
        [
            [
                sparse.block_diag([leaves] * len(demands)),
                None,
                -sparse.block_diag([supplies[:, [at]] for at in range(len(demands))]),
            ],
            [sparse.hstack([one_link] * 2 * len(demands)), -one_link, None],  # capacities are 1
            [None, touches, None],
            [None, conflicts, None],
        ],
        format="csr",
    )
    equalities, others = nodes * len(demands) + len(links), rows.shape[1] - len(demands)
    return {
        "c": [0] * others + [-1] * len(demands),
        "A_eq": rows[:equalities],
        "b_eq": np.zeros(equalities),
        "A_ub": rows[equalities:],
        "b_ub": [_RADIOS] * nodes + [_INDEPENDENT_NEIGHBOURS * _CHANNELS] * len(links),
        "bounds": [(0, None)] * others + [(0, demand.rate_mbps) for demand in demands],
    }


if __name__ == "__main__":
    print(seconds())
