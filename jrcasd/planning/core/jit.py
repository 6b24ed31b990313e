"""How inner loops are compiled, and their random numbers.

Compiled code must not allocate. That lets numba drop reference counting, which otherwise costs
more than the small functions do.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SETTINGS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

RngState: TypeAlias = NDArray[np.uint64]

# numba compiles a function anew for each width of integer and each constant that it is given.
wide = cast(Callable[[Any], int], np.int64)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    try:
        return cast(_Function, numba.njit(function, cache=True, **_SETTINGS))
    except RuntimeError:  # nowhere to write the cache
        return cast(_Function, numba.njit(function, **_SETTINGS))


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled code calls, which takes half as long."""
    return cast(_Function, numba.njit(function, no_cpython_wrapper=True, **_SETTINGS))


def new_rng(random: np.random.Generator) -> RngState:
    return random.integers(1, 2**63, size=1, dtype=np.uint64)


@inner
def uniform(rng: RngState) -> float:
    """Uniform in [0, 1), by xorshift."""
    state = rng[0]
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    rng[0] = state
    return float(state >> np.uint64(11)) / 2.0**53
