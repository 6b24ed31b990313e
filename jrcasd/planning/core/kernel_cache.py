"""numba's cache of compiled kernels, made safe to lose: what is damaged or stale is compiled anew.

These classes are private to numba, hence its upper version.
"""

import hashlib
import logging
import pickle
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_CORE = Path(__file__).parent

log = logging.getLogger(__name__)


class KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)
        # numba watches only the kernel's own file. It compares versions before it unpickles types,
        # which may have been renamed since.
        self._cache_file._version += _digest(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_once(error.strerror)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """numba writes its index before the code. If the disk fills between the two, the index names
    an older kernel's file, so each file says whose code it holds. Damaged code would crash."""

    def save(self, key: Any, data: Any) -> None:
        code = self._dump((key, data))
        super().save(key, (self._checksum(code), code))

    def load(self, key: Any) -> Any:
        checksum, code = super().load(key) or (b"", b"")
        if checksum != self._checksum(code):
            return None
        saved_key, data = pickle.loads(code)
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # the next save replaces it
            return {}

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._version.encode() + code).digest()


@cache
def _warn_once(cause: str | None) -> None:
    log.warning("cannot cache the planner's kernels (%s), so each start compiles them", cause)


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
