"""How inner loops are compiled, and their random numbers.

Compiled code must not allocate. That lets numba drop reference counting, which otherwise costs
more than the small functions do. `_nrt` and `_cache` are private to numba, hence its upper version.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from jrcasd.planning.core.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SETTINGS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

RngState: TypeAlias = NDArray[np.uint64]

# numba compiles a function anew for each width of integer and each constant that it is given.
wide = cast(Callable[[Any], int], np.int64)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(function, **_SETTINGS)
    if not numba.config.DISABLE_JIT:
        with contextlib.suppress(RuntimeError):  # nowhere to write the cache
            compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled code calls, which takes half as long."""
    return cast(_Function, numba.njit(function, no_cpython_wrapper=True, **_SETTINGS))


def inlined(function: _Function) -> _Function:
    """As `inner`, for a few lines in a hot loop: a call copies every array of its arguments."""
    settings = _SETTINGS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(_Function, numba.njit(function, **settings))


def new_rng(random: np.random.Generator) -> RngState:
    return random.integers(1, 2**63, size=1, dtype=np.uint64)


@inner
def uniform(rng: RngState) -> float:
    """Uniform in [0, 1), by xorshift (Marsaglia, 2003)."""
    state = rng[0]
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    rng[0] = state
    return float(state >> np.uint64(11)) / 2.0**53
