"""The saved figures of each part, mesh by mesh."""

from dataclasses import dataclass

from benchmarks import record
from benchmarks.record import Figures


@dataclass(frozen=True)
class Case:
    """One mesh's figures, with the Y of the run that measured them."""

    name: str
    figures: Figures
    y_seconds: float

    @property
    def ours(self) -> Figures:
        return dict(self.figures["optimize"])

    @property
    def gap(self) -> float:
        return max(0.0, 1 - self.of_bound())

    def in_y(self, field: str) -> float:
        return float(self.ours[field] / self.y_seconds)

    def of_bound(self, field: str = "value", who: str = "optimize") -> float:
        """As a part of the upper bound that the default planner proved."""
        return float(self.figures[who][field] / self.ours["bound"])

    def time(self, seconds: float) -> str:
        ms, ratio = 1000 * seconds, seconds / self.y_seconds
        return f"{ms:,.{1 if ms < 100 else 0}f} ms " + (
            f"(Y/{1 / ratio:,.0f})" if 0 < ratio <= 0.1 else f"({ratio:.2f} Y)"
        )


def save(part: str, y_seconds: float, cases: dict[str, Figures]) -> None:
    record.save(part, {"y_seconds": y_seconds, "cases": cases})


def cases(part: str, *prefixes: str) -> list[Case]:
    """Empty if the part never ran."""
    saved = record.load(part)
    return [
        Case(name, figures, saved["y_seconds"])
        for name, figures in saved.get("cases", {}).items()
        if name.startswith(prefixes or "")
    ]


def footnote(part: str) -> str:
    saved = record.load(part)
    return f"Y = {1000 * saved['y_seconds']:,.0f} ms. Measured {saved['measured']}."
