"""How an error message shows what the user wrote."""

import difflib
from collections.abc import Collection, Iterable

from jrcas._readers.spelling import shown as shown
from jrcasd.model.errors import refusal

_LONGEST = 60


def link_label(source: object, target: object, flavor: object = "") -> str:
    return f"{shown(source)}->{shown(target)}" + (f" flavor {shown(flavor)}" if flavor else "")


def suggestion(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:_LONGEST], list(choices), n=1)
    return f"; did you mean {shown(close[0])}?" if close else ""


def check_known(field: str, kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise refusal(field, f"unknown {kind} {shown(name)}{suggestion(name, known)}")
