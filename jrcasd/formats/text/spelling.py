"""Names, numbers and truth values as people write them."""

import re
import unicodedata
from functools import lru_cache

_TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "on", "1", "t"), True),
    **dict.fromkeys(("false", "no", "n", "off", "0", "f"), False),
}
_NUMBER = re.compile(
    r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|\.?inf(inity)?|\.?nan)", re.IGNORECASE
)
_LONGEST = 100


def folded(name: str) -> str:
    """The same for capacityMbps, capacity_mbps and "Capacity (Mbps)"."""
    return _folded(name[:_LONGEST])


@lru_cache(maxsize=4096)
def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def tidied(text: str) -> str:
    """One form for texts that look the same, so that a name matches from table to table."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.encode(errors="replace").decode())
        text = text.replace("\u00a0", " ").replace("\u200b", "").replace("\ufeff", "")
    return text.strip()


def truth_of(value: object) -> bool | None:
    """None if it is no truth value."""
    if isinstance(value, dict | list):
        return None
    return _TRUTHS.get(str(value).strip().lower().removesuffix(".0"))


def number_of(value: object) -> float | None:
    """None if it is no number."""
    if isinstance(value, float):
        return value
    if isinstance(value, bool) or not isinstance(value, str | int):
        return None
    text = str(value).strip()
    if len(text) > _LONGEST * 4 or not _NUMBER.fullmatch(text):
        return None
    return float(text.replace(".", "") if text[-1].isalpha() else text)
