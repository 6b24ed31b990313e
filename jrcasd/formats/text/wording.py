"""How an error message shows what the user wrote."""

import difflib
from collections.abc import Collection, Iterable

from jrcasd.model.errors import refusal

_LONGEST = 60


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
    text = repr(value[: _LONGEST + 1] if isinstance(value, str) else value)
    return "null" if value is None else text[:_LONGEST] + "..." * (len(text) > _LONGEST)


def link_label(source: object, target: object, flavor: object = "") -> str:
    return f"{shown(source)}->{shown(target)}" + (f" flavor {shown(flavor)}" if flavor else "")


def suggestion(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:_LONGEST], list(choices), n=1)
    return f"; did you mean {shown(close[0])}?" if close else ""


def check_known(field: str, kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise refusal(field, f"unknown {kind} {shown(name)}{suggestion(name, known)}")
