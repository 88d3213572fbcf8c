"""What a stored figure is called on a page, and the unit that it is shown in."""

from dataclasses import dataclass

from bench.core.figures import figure_named
from bench.core.results import Limit
from bench.reports.page import NumberText
from bench.reports.wording import measured

_LABELS = {"c_residual": "C against twin", "r_residual": "R against twin"}


@dataclass(frozen=True)
class Quantity:
    """`factor` takes a stored value, which is in SI units, to `unit`."""

    label: str
    unit: str
    factor: float

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def scaled(self, value: float | None) -> float | None:
        return None if value is None else value * self.factor

    def figure(self, value: float | None, uncertainty: float | None = None) -> NumberText:
        """The value for a column that has this quantity's `heading`."""
        return NumberText(measured(self.scaled(value), self.scaled(uncertainty)))

    def with_unit(self, value: float | None, uncertainty: float | None = None) -> str:
        text = self.figure(value, uncertainty)
        return f"{text} {self.unit}".strip() if text[-1].isdigit() else text


def quantity(name: str) -> Quantity:
    figure = figure_named(name)
    return Quantity(_LABELS.get(name, figure.heading), figure.shown_unit, figure.shown_factor)


def limit_text(limit: Limit) -> str:
    """`100 to 145 F/Ω`, `at most 45 mΩ`. A limit is exact, so it is not rounded."""
    shown = quantity(limit.figure)
    low, high = (
        None if end is None else f"{end * shown.factor:.12g}" for end in (limit.min, limit.max)
    )
    if not low and not high:
        return "none"
    span = f"{low} to {high}" if low and high else f"at least {low}" if low else f"at most {high}"
    return f"{span} {shown.unit}".strip()
