"""How every benchmark keeps its figures: JSON in results/, and tables in docs/ made from it."""

import json
import os
import platform
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeAlias

from jrcasd.formats.text.files import write_atomically

Figures: TypeAlias = dict[str, Any]

ROOT = Path(__file__).parents[1]


def _folder(variable: str, usual: str) -> Path:
    """Tests and trial runs point these variables elsewhere, and so leave the checkout alone."""
    return Path(os.environ.get(variable) or ROOT / usual)


def results_folder() -> Path:
    return _folder("BENCH_RESULTS", "benchmarks/results")


def docs_folder() -> Path:
    return _folder("BENCH_DOCS", "docs")


def save(name: str, figures: dict[str, Any]) -> None:
    """Write results/NAME.json, with the day and the machine under "measured"."""
    results_folder().mkdir(parents=True, exist_ok=True)
    measured = f"{datetime.now(UTC):%Y-%m-%d} on {_machine()}"
    text = json.dumps({**_rounded(figures), "measured": measured}, indent=1, allow_nan=False)
    # A list of numbers reads better on one line.
    text = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda found: json.dumps(json.loads(found[0])), text)
    write_atomically(results_folder() / f"{name}.json", text + "\n")


def load(name: str) -> dict[str, Any]:
    """What `save` wrote; empty if it never ran."""
    path = results_folder() / f"{name}.json"
    return dict(json.loads(path.read_text(encoding="utf-8"))) if path.exists() else {}


def table(headers: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """A Markdown table."""
    lines = [list(headers), *([str(cell).replace("|", "\\|") for cell in row] for row in rows)]
    lines.insert(1, ["---"] * len(lines[0]))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def fill(page: str, name: str, text: str) -> None:
    """Put `text` between `<!-- begin NAME -->` and `<!-- end NAME -->` in docs/PAGE."""
    path, begin, end = docs_folder() / page, f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = path.read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise LookupError(f"{path} has no {begin} followed by {end}")
    write_atomically(path, f"{before}{begin}\n{text.strip()}\n{end}{after}")


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores ({processor}), Python {platform.python_version()}"
