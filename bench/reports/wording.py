"""Numbers, times and users' text as a page shows them."""

import math
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

from bench.core.figures import Unit

DASH = "–"


def visible(text: str) -> str:
    """`text` with control characters spelled out, so that none can hide or reorder a line."""
    if text.isprintable():
        return text
    return "".join(
        c if c in "\n\t" or c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1]
        for c in text
    )


def number(value: float | None, digits: int = 4, *, whole: bool = False) -> str:
    """`value` to `digits` significant figures, or a dash where there is none."""
    if value is None or not math.isfinite(value):
        return DASH
    if whole or 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:.0f}".replace("-", "−")
    return f"{value:#.{digits}g}".replace("-", "−") if value else "0"


def rounded(value: float | None, uncertainty: float | None) -> str:
    """`value` to the place of the uncertainty's second figure, or to four figures without one."""
    if value is None or not math.isfinite(value) or not _usable(uncertainty):
        return number(value)
    places = 1 - int(f"{uncertainty:.1e}".partition("e")[2])
    return f"{round(value, places):z.{max(places, 0)}f}".replace("-", "−")


def measured(value: float | None, uncertainty: float | None) -> str:
    """`121.6 ± 1.3`: the uncertainty to two figures, and the value to the same place."""
    text = rounded(value, uncertainty)
    if text == DASH or not _usable(uncertainty):
        return text
    return f"{text} ± {rounded(uncertainty, uncertainty)}"


def in_unit(unit: Unit, value: float | None, uncertainty: float | None = None) -> str:
    """A stored value as `measured`, for a column whose heading names the shown unit."""
    return measured(unit.scaled(value), unit.scaled(uncertainty))


def with_unit(unit: Unit, value: float | None, uncertainty: float | None = None) -> str:
    """`30.0 ± 1.2 mΩ`. A dash has no unit."""
    text = in_unit(unit, value, uncertainty)
    return text if text == DASH else f"{text} {unit.shown}".strip()


def _usable(uncertainty: float | None) -> bool:
    """Anything smaller is the rounding error of an exact result."""
    return uncertainty is not None and 1e-12 < uncertainty < math.inf


def moment(at: datetime) -> str:
    return f"{at.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def day(at: datetime) -> str:
    return f"{at.astimezone(UTC):%Y-%m-%d}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """`1 cell`, `2 cells`."""
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Iterable[str | None], most: int = 6, between: str = ", ") -> str:
    """The different names in their first order: `a, b and 3 more`."""
    unique = [name for name in dict.fromkeys(names) if name]
    more = f" and {len(unique) - most} more" if len(unique) > most else ""
    return between.join(unique[:most]) + more


def percent(fraction: float | None) -> str:
    """A signed share in per cent, without the symbol: `+0.12`."""
    if fraction is None or not math.isfinite(fraction):
        return DASH
    return f"{100 * fraction:+z.2f}".replace("-", "−")


def yield_percent(fraction: float | None) -> str:
    """A yield in per cent, without the symbol. It is 100 only if no cell was lost."""
    return DASH if fraction is None else f"{math.floor(round(fraction * 1000, 6)) / 10:.1f}"


def sentence(text: str) -> str:
    """`text` with a capital first letter."""
    return text[:1].upper() + text[1:] if text[:1].isascii() else text
