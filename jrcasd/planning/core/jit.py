"""How inner loops are compiled, and their random numbers.

Compiled code must not allocate. That lets numba drop reference counting, which otherwise costs
more than the small functions do. `_nrt` and `_cache` are private to numba, hence its upper version.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SETTINGS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_CORE = Path(__file__).parent

RngState: TypeAlias = NDArray[np.uint64]

# numba compiles a function anew for each width of integer and each constant that it is given.
wide = cast(Callable[[Any], int], np.int64)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    try:
        compiled = numba.njit(function, cache=True, **_SETTINGS)
    except RuntimeError:  # nowhere to write the cache
        return cast(_Function, numba.njit(function, **_SETTINGS))
    if not numba.config.DISABLE_JIT:
        # numba watches only the kernel's own file. It compares versions before it unpickles types,
        # which may have been renamed since.
        compiled._cache._cache_file._version += _digest(Path(function.__code__.co_filename))
    return cast(_Function, compiled)


@cache
def _digest(path: Path) -> str:
    """Of the text of this file and of the kernel files that it imports, at any remove."""
    source = path.read_text("utf-8")
    digest = hashlib.sha256(source.encode())
    for module, names in re.findall(r"^from (jrcasd\S*) import (\([^)]*|.*)", source, re.M):
        base = _CORE.parents[2].joinpath(*module.split("."))
        for each in (base, *(base / name for name in re.findall(r"\w+", names))):
            file = each.with_suffix(".py")
            if file.is_file() and (file.parent == _CORE or b"core.jit" in file.read_bytes()):
                digest.update(_digest(file).encode())
    return digest.hexdigest()


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled code calls, which takes half as long."""
    return cast(_Function, numba.njit(function, no_cpython_wrapper=True, **_SETTINGS))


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
