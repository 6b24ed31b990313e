"""Names, numbers and truth values as people write them."""

import ipaddress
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
_MAC = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|([0-9a-f]{2}[:-]){7}[0-9a-f]{2}", re.I)
_OLSRD2_ID = re.compile(r"id_(?=[0-9]+\.[0-9]+\.|[0-9a-f]*:[0-9a-f]*:)")
_LONGEST, _LONGEST_SHOWN = 100, 60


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


def bare_id(name: str) -> str:
    """Without the "id_" that olsrd2 puts before each address."""
    return name[3:] if _OLSRD2_ID.match(name) else name


def address_key(name: str) -> str:
    """The same for each way to write one MAC or IP address. Any other name is its own key."""
    name = bare_id(name)
    if _MAC.fullmatch(name):
        return name.lower().replace("-", ":")
    try:
        return str(ipaddress.IPv6Address(name)) if ":" in name else name
    except ValueError:
        return name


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


def shown(value: object) -> str:
    """Short, on one line, and with nothing that a terminal would act on."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
        return f"{value:.12g}".replace("nan", "NaN").replace("inf", "Infinity")
    text = repr(value[: _LONGEST_SHOWN + 1] if isinstance(value, str) else value)
    return "null" if value is None else text[:_LONGEST_SHOWN] + "..." * (len(text) > _LONGEST_SHOWN)
