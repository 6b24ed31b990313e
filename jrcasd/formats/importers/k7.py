"""k7 connectivity traces: a line of JSON, then a table of measurements by time and channel."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from jrcas._readers.costs import full_quality
from jrcas._readers.readings import Reading
from jrcas._readers.records import FormatError, Record
from jrcas._readers.spelling import shown
from jrcasd.formats import limits
from jrcasd.formats.importers.assumptions import SENSORS, DecimalMark
from jrcasd.formats.importers.survey import Survey
from jrcasd.formats.importers.tables import Column, CsvTable, Row, find_table
from jrcasd.formats.text.documents import parse_json
from jrcasd.formats.validation.faults import check_count
from jrcasd.model.errors import InputError

_COLUMNS = {
    "source": Column("src"),
    "target": Column("dst"),
    "channel": Column("channel channels"),
    "signal": Column("meanrssi", {"dbm": 1}),
    "delivered": Column("pdr", {"%": 0.01}),
}


@dataclass(slots=True)
class _Mean:
    total: float = 0.0
    weight: float = 0.0

    def add(self, value: float, weight: float = 1.0) -> None:
        self.total += value * weight
        self.weight += weight

    @property
    def value(self) -> float:
        return self.total / self.weight


def find_trace(text: str, decimal: DecimalMark | None) -> CsvTable | None:
    return find_table(text, _COLUMNS, ("source", "target", "signal", "delivered"), decimal)


def read_k7(table: CsvTable) -> Survey:
    """A link hops over the channels, so its quality is its mean over them.

    Silence on a channel counts as 0 only if the sender is known to have used that channel.
    """
    name, listed_channels = _header(table.text)
    survey = Survey(name=name, usual=SENSORS)
    delivered: dict[tuple[str, str, str], _Mean] = defaultdict(_Mean)
    signals: dict[tuple[str, str], _Mean] = defaultdict(_Mean)
    for row in table.rows():
        source, target = _node(row, "source"), _node(row, "target")
        ratio = _number(row, "delivered", 0, 100)
        if not source or not target or ratio is None:
            survey.dropped.add("rows without both ends and a delivery ratio", f"line {row.line}")
            continue
        delivered[source, target, row.text("channel").removesuffix(".0")].add(ratio)
        check_count("links", len(delivered), limits.MAX_PATH_LOSSES, "links by channel")
        # Where nothing arrived, tools fill in 0 or -1000.
        if ratio and (signal := _number(row, "signal", limits.MIN_NOISE_DBM, limits.MAX_DECIBELS)):
            signals[source, target].add(signal, ratio)
    _add_links(survey, delivered)
    survey.signals_dbm = {pair: mean.value for pair, mean in signals.items()}
    _mark_sinks(survey)
    labels = {"" if channel == "-1" else channel for _, _, channel in delivered}
    if not all(re.search("[0-9]", label) for label in labels):  # rows for all channels at once
        labels.add(listed_channels)
    channels = sorted({int(number) for each in labels for number in re.findall("[0-9]{1,4}", each)})
    survey.usual = replace(SENSORS, channels=tuple(channels) or SENSORS.channels)
    survey.assumed.append("a link's quality is its delivery ratio, averaged over time and channels")
    return survey


def _add_links(survey: Survey, delivered: dict[tuple[str, str, str], _Mean]) -> None:
    scale = full_quality(mean.value for mean in delivered.values())
    used, sums = defaultdict(set), defaultdict[tuple[str, str], float](float)
    for (source, target, channel), mean in delivered.items():
        used[source].add(channel)
        sums[source, target] += min(mean.value / scale, 1)
    for (source, target), total in sums.items():
        survey.add_with_ends(Reading(source, target, total / len(used[source]), one_way=True))


def _mark_sinks(survey: Survey) -> None:
    """Rows of a running network go from child to parent, so its roots never send.

    Where nearly all senders hear each other, nodes sent in turn, and the trace was only cut short.
    """
    pairs = {(reading.source, reading.target) for reading in survey.readings}
    senders = {source for source, _ in pairs}
    sinks = [name for name in survey.sites if name not in senders]
    mutual = [(target, source) in pairs for source, target in pairs if target in senders]
    is_cut_short = len(sinks) > len(senders) or sum(mutual) > 0.8 * len(mutual) > 2
    for name in sinks if len(sinks) == 1 or not is_cut_short else ():
        survey.sites[name].gateway = True
        survey.mended.add("nodes that never send, taken as gateways (--gateway)", shown(name))


def _number(row: Row, column: str, low: float, high: float) -> float | None:
    return None if row.text(column).lower() == "nan" else row.number(column, low, high)


def _node(row: Row, column: str) -> str:
    """pandas writes whole numbers as 7.0 in a column that has gaps."""
    name = row.text(column)
    return name[:-2] if name.endswith(".0") and name[:-2].isdigit() else name


def _header(text: str) -> tuple[str, str]:
    """The trace's name, and the text that lists its channels."""
    # A spreadsheet mangles the line's quotes and commas, which loses only the name.
    channels = re.search(r'channels"*\s*:[^\[\n]{0,5}\[([^\]]*)', text[:10_000], re.IGNORECASE)
    try:
        name = Record(parse_json(text[:10_000].strip().partition("\n")[0])).text("location", "site")
    except (InputError, FormatError):
        name = ""
    return name, channels[1] if channels else ""
