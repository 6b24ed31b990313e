"""CSV as people save it: any separator, a title above, headings in any spelling."""

import csv
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from jrcas._readers.spelling import folded, number_of, tidied, truth_of
from jrcasd.formats.importers.assumptions import DecimalMark
from jrcasd.formats.importers.numbers import (
    UnclearNumberError,
    amount_of,
    mark_shown_by,
    speaks_of_bytes,
)
from jrcasd.formats.limits import check_shape
from jrcasd.formats.text.spreadsheets import unguarded
from jrcasd.formats.text.wording import shown
from jrcasd.formats.validation.faults import out_of_range
from jrcasd.model.errors import InputError, refusal

_SEPARATORS = ",;\t| "
_MOST_TITLE_LINES = 50
_LONGEST_LINE = 100_000
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_NO_VALUE = {"", "-", "\u2013", "\u2014", "n/a", "na", "#n/a", "null", "none", "?"}
FOOTERS = {"total", "totals", "sum", "summe", "gesamt", "grandtotal"}
_SPREADSHEET_TRUTHS = {
    **dict.fromkeys(("x", "\u2713", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si"), True),
    **dict.fromkeys(("falsch", "nein", "faux", "non", "falso"), False),
}
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,20}))?")


@dataclass(frozen=True)
class Column:
    headings: str  # folded, with spaces between
    # Each unit that a heading may end in, or a cell, and its factor. None: not a number.
    units: Mapping[str, float] | None = None
    is_small: bool = False  # never a thousand, so either mark is a decimal mark


@dataclass
class CsvTable:
    text: str
    separator: str
    heading_line: int
    headings: list[str]
    columns: Mapping[str, Column]
    found: dict[str, tuple[int, str]]  # for each column in the file: its place and its unit
    cells_needed: int
    decimal: DecimalMark | None = None
    notes: list[int] = field(default_factory=list)  # lines that `rows` passed over

    @property
    def unread(self) -> list[str]:
        used = {place for place, _ in self.found.values()}
        return [name for place, name in enumerate(self.headings) if name and place not in used]

    def rows(self) -> Iterator["Row"]:
        self.notes = []
        for line, cells in self._records():
            filled = [cell for cell in cells if cell]
            if not filled or cells == self.headings:
                continue
            if self._is_note(filled):
                self.notes.append(line)
            elif any(cells[len(self.headings) :]):
                problem = f"{len(cells)} cells under {len(self.headings)} headings"
                hint = f"put quotes around a value that holds {shown(self.separator)}"
                raise refusal("", f"line {line}: {problem}; {hint}")
            else:
                yield Row(self, line, cells)

    def _is_note(self, filled: list[str]) -> bool:
        """A comment, a rule, a footnote or a row of sums."""
        if not "".join(filled).strip("-=:`") or len(filled) == 1 < self.cells_needed:
            return True
        if filled[0].startswith("#") and (len(filled) == 1 or filled[0][1:2] in ("", " ")):
            return True
        sums = len(filled) < len(self.headings) and not any(c[0].isalpha() for c in filled[1:])
        return sums and folded(filled[0]) in FOOTERS

    @cached_property
    def marks(self) -> set[DecimalMark]:
        if self.decimal:
            return {self.decimal}
        numeric = [
            at for name, (at, _) in self.found.items() if self.columns[name].units is not None
        ]
        return mark_shown_by(
            cells[at] for _, cells in self._records() for at in numeric if at < len(cells)
        )

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        lines = itertools.islice(_lines(self.text), self.heading_line, None)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = self.heading_line + 1
        try:
            for cells in reader:
                if self.heading_line + reader.line_num > line and _swallows_rows(cells, self):
                    raise refusal("", f"line {line}: a quote is opened and not closed")
                yield line, list(map(tidied, cells))
                line = self.heading_line + reader.line_num + 1
        except csv.Error as error:
            raise refusal("", f"line {line}: broken CSV: {error}") from None


def _swallows_rows(cells: list[str], table: CsvTable) -> bool:
    """A cell may hold line ends, but not what looks like whole rows."""
    last_lines = (cell.rstrip("\n").rpartition("\n")[2] for cell in cells if "\n" in cell)
    return any(
        line.count(table.separator) >= max(len(table.headings) - 1, 1) for line in last_lines
    )


@dataclass(slots=True)
class Row:
    table: CsvTable
    line: int
    cells: list[str]

    def text(self, column: str) -> str:
        place = self.table.found[column][0] if column in self.table.found else len(self.cells)
        return unguarded(self.cells[place]) if place < len(self.cells) else ""

    def is_blank(self, column: str) -> bool:
        return self.text(column).lower() in _NO_VALUE

    def truth(self, column: str) -> bool | None:
        word = self.text(column).lower()
        if word in _NO_VALUE:
            return None
        truth = _SPREADSHEET_TRUTHS.get(word, truth_of(word))
        if truth is None:
            raise self.fault(column, "is neither yes nor no")
        return truth

    def number(self, column: str, low: float, high: float) -> float | None:
        cell, table = self.text(column), self.table
        if cell.lower() in _NO_VALUE:
            return None
        number, unit = number_of(cell), ""
        if number is None or not _PLAIN_NUMBER.fullmatch(cell):
            try:
                usual = "," if table.separator == ";" else "."
                is_small = table.columns[column].is_small
                number, unit = amount_of(cell, *(set(), ".,") if is_small else (table.marks, usual))
            except UnclearNumberError as error:
                raise self.fault(column, str(error)) from None
        units, unit = table.columns[column].units or {}, unit or table.found[column][1]
        if unit and unit not in units:
            raise self.fault(column, "has a unit that does not fit")
        number *= units.get(unit, 1)
        if not low <= number <= high:
            raise refusal("", f"{self._place(column)}: {out_of_range(number, low, high)}")
        return number

    def whole(self, column: str, high: int) -> int:
        number = self.number(column, 0, high) or 0.0
        if not float(number).is_integer():
            raise self.fault(column, "is not a whole number")
        return int(number)

    def fault(self, column: str, problem: str) -> InputError:
        return refusal("", f"{self._place(column)}: {shown(self.text(column))} {problem}")

    def _place(self, column: str) -> str:
        return f"line {self.line}, column {shown(self.table.headings[self.table.found[column][0]])}"


def find_table(
    text: str,
    columns: Mapping[str, Column],
    required: Sequence[str],
    decimal: DecimalMark | None = None,
) -> CsvTable | None:
    """The table under the first line that has the required headings."""
    check_shape(0, text.count("\n"))
    for number, line in enumerate(itertools.islice(_lines(text), _MOST_TITLE_LINES), 1):
        tables = []
        for separator in _SEPARATORS:
            cells = next(csv.reader([line.strip("\n")], delimiter=separator, skipinitialspace=True))
            headings = list(map(tidied, cells))
            found = _match(headings, columns)
            # Words in a title, as in "Links from A to B", are not headings.
            plausible = separator != " " or len(found) == len(list(filter(None, headings)))
            if plausible and all(name in found for name in required):
                layout = separator, number, headings, columns, found, len(required)
                tables.append(CsvTable(text, *layout, decimal))
        if tables:
            table = max(tables, key=lambda table: len(table.found))
            _refuse_unclear_headings(table)
            return table
    return None


def _match(headings: list[str], columns: Mapping[str, Column]) -> dict[str, tuple[int, str]]:
    """Where several headings fit a column, the one that it lists first wins."""
    places = {
        folded(heading) + "%" * ("%" in heading): place for place, heading in enumerate(headings)
    }
    found = {}
    for name, column in columns.items():
        for heading, unit in itertools.product(
            column.headings.split(), ["", *(column.units or ())]
        ):
            if name not in found and heading + unit in places:
                found[name] = places[heading + unit], unit
    return found


def _refuse_unclear_headings(table: CsvTable) -> None:
    names = [folded(heading) for heading in table.headings]
    for place, _ in table.found.values():
        heading, line = table.headings[place], f"line {table.heading_line}"
        if names.count(names[place]) > 1:
            raise refusal("", f"{line}: two columns are headed {shown(heading)}")
        if speaks_of_bytes(heading):
            raise refusal("", f"{line}: {shown(heading)} could mean bytes; give rates in Mbit/s")


def _lines(text: str) -> Iterator[str]:
    for number, found in enumerate(_LINE.finditer(text), 1):
        if found.end() - found.start() > _LONGEST_LINE:
            raise refusal("", f"line {number}: over the line length limit of {_LONGEST_LINE:,}")
        yield found[0]
