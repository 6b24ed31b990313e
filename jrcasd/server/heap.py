"""Gives free memory back to the system."""

import ctypes

_MALLOC_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None)


def return_free_pages() -> None:
    """glibc keeps those between live blocks, and changing plans and tables leave ever more."""
    if _MALLOC_TRIM:
        _MALLOC_TRIM(0)
