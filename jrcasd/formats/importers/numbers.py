"""Numbers in a table: decimal commas, grouped thousands, percent signs and units."""

import re
from collections.abc import Iterable

from jrcas._readers.spelling import folded, number_of
from jrcasd.formats.importers.assumptions import DecimalMark

_AMOUNT = re.compile(
    r"([+-]?[0-9.,][0-9.,' ]{0,40}(?:[eE][+-]?[0-9]{1,3})?) ?(%|°? ?[A-Za-z/]{0,12})"
)
_PLAIN = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?([0-9]*|[1-9][0-9]{{0,2}}([{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}})"
        rf"([{point}][0-9]*)?([eE].*)?"
    )
    for mark, point, group in ((DecimalMark.POINT, ".", ","), (DecimalMark.COMMA, ",", "."))
}
_TO_PYTHON = {
    DecimalMark.POINT: str.maketrans("", "", ",' "),
    DecimalMark.COMMA: str.maketrans(",", ".", ".' "),
}


class UnclearNumberError(Exception):
    pass


def speaks_of_bytes(text: str) -> bool:
    """Folded, MB/s would pass for Mb/s."""
    return "B/s" in text or "Bps" in text


def mark_shown_by(cells: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that these cells cannot be read without."""
    shown = set()
    for cell in cells:
        if found := _AMOUNT.fullmatch(cell.translate(_PLAIN)):
            digits = found[1].strip()
            fitting = [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)]
            shown |= set(fitting) if len(fitting) == 1 else set()
    return shown


def amount_of(cell: str, marks: set[DecimalMark], usual: str) -> tuple[float, str]:
    """The number and its folded unit.

    1,250 and 1.250 are read by `marks` if that is one mark. Failing that, a mark in `usual`
    is a decimal mark.
    """
    found = _AMOUNT.fullmatch(cell.translate(_PLAIN))
    if not found:
        raise UnclearNumberError("is not a number")
    digits, unit = found[1].strip(), "%" if found[2].strip() == "%" else folded(found[2])
    if speaks_of_bytes(found[2]):
        unit = "bytes"
    fitting = [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)]
    if _EITHER.fullmatch(digits):
        if len(marks) != 1 and digits[-4] not in usual:
            problem = "could have a decimal mark or a thousands mark"
            raise UnclearNumberError(f"{problem}; choose with --decimal point or --decimal comma")
        own = DecimalMark.POINT if digits[-4] == "." else DecimalMark.COMMA
        fitting = list(marks) if len(marks) == 1 else [own]
    number = number_of(digits.translate(_TO_PYTHON[fitting[0]])) if fitting else None
    if number is None:
        raise UnclearNumberError("is not a number")
    return number, unit
