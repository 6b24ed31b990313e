"""Keeps text from becoming a formula when a spreadsheet opens a CSV file."""

import re

# A cell can also begin inside a text, where a spreadsheet splits at another separator than ours.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = r"(?=['\" \t\r\n]{0,600}[=+\-@\uff1d\uff0b\uff0d\uff20])"
_UNSAFE = re.compile(_CELL_START + _FORMULA)
_GUARDED = re.compile(_CELL_START + "'" + _FORMULA)


def guarded(text: str) -> str:
    """With an apostrophe before whatever would start a formula."""
    return _UNSAFE.sub(r"\1'", text)


def unguarded(text: str) -> str:
    return _GUARDED.sub(r"\1", text) if "'" in text else text
