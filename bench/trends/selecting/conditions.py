"""What makes results alike, and the name of each such setup."""

import hashlib
import math
import tomllib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from bench.core.figures import CONDITIONS
from bench.history.format.layout import run_key
from bench.history.views import History

_SAME = 0.02  # A logged current or voltage scatters by less than this share.
_COLUMNS = (
    *("method", "rig_kind", "tau_grid", "window_from_s", "window_to_s"),
    *("reference_loop_ohm", "capacitance_per_v"),
)

Key = tuple[Any, ...]
"""The values of `key_columns` for some results."""


class Conditions(NamedTuple):
    """A result without a sweep has no window. `stated` are those of `CONDITIONS`, by name."""

    id: str
    method: str
    rig_kind: str
    tau_grid: str | None
    window_from_s: float | None
    window_to_s: float | None
    reference_loop_ohm: float | None
    capacitance_per_v: float | None
    stated: tuple[tuple[str, float], ...]

    @property
    def taus_s(self) -> tuple[float, ...]:
        return tuple(map(float, (self.tau_grid or "").split()))

    @property
    def window_s(self) -> tuple[float, float] | None:
        start, end = self.window_from_s, self.window_to_s
        return None if start is None or end is None else (start, end)


def key_columns() -> list[str]:
    """What to group results by. Where a short's U0 was not stored, its run's part file has it."""
    unstated = "figures['u0_v'] IS NULL AND method IN ('stepped', 'single', 'capture')"
    return [
        *_COLUMNS,
        *(f"figures['{name}']" for name in CONDITIONS),
        f"if({unstated}, run_id, NULL)",
    ]


def key_sources() -> list[str]:
    """Values that, with the run, decide the `key_columns`, and are much quicker to compare."""
    names = ", ".join(f"'{name}'" for name in CONDITIONS)
    return [*_COLUMNS, f"list_filter(map_entries(figures), lambda entry: entry.key IN ({names}))"]


def conditions_of_part(history: History, part: str) -> dict[Key, Conditions]:
    first_stored = "min(epoch_us(stored_at)) FILTER (verdict NOT IN ('ERROR', 'PENDING'))"
    sql = f"SELECT {first_stored}, {', '.join(key_columns())} FROM results WHERE part = ?"
    rows = history.query(f"{sql} GROUP BY ALL", [part]).rows
    return name_setups(history, part, ((row[1:], row[0]) for row in rows))


def name_setups(
    history: History, part: str, groups: Iterable[tuple[Key, float | None]]
) -> dict[Key, Conditions]:
    """The setup of each key, from all of a part's keys, each with when it was first valid.

    Scripts and frozen baselines hold the ids, so they must never change. An id follows from the
    columns. Of setups that differ only in a stated condition, the first one stored has that id,
    and each later one has an ending too.
    """
    first: dict[Key, float] = {}
    for key, stored_at in groups:
        first[key] = min(stored_at or math.inf, first.get(key, math.inf))
    # One write may hold two setups, and the order of its rows must not decide between them.
    keys = sorted(first, key=lambda key: (first[key], str(key)))
    planned_v = _planned_voltages(history, part, {key[-1] for key in keys if key[-1]})
    families: dict[str, list[Conditions]] = {}
    ids: dict[Key, str] = {}
    known: dict[Key, Conditions] = {}
    named = {}
    for key in keys:
        # Keys that differ only in their run are many, and have the same setup.
        if (same := (*key[:-1], planned_v.get(key[-1]))) in known:
            named[key] = known[same]
            continue
        columns, values = key[: len(_COLUMNS)], key[len(_COLUMNS) : -1]
        stated = {
            n: value for n, value in zip(CONDITIONS, values, strict=True) if value is not None
        }
        stated |= {"u0_v": planned_v[key[-1]]} if key[-1] in planned_v else {}
        if columns not in ids:
            ids[columns] = f"{columns[0]}-{_digest(zip(_COLUMNS, columns, strict=True))}"
        family = families.setdefault(ids[columns], [])
        alike = next((other for other in family if _are_alike(stated, dict(other.stated))), None)
        if alike is None:
            ending = f"-{_digest(stated.items())[:4]}" if family else ""
            alike = Conditions._make([ids[columns] + ending, *columns, tuple(stated.items())])
            family.append(alike)
        named[key] = known[same] = alike
    return named


def _digest(conditions: Iterable[Sequence[Any]]) -> str:
    """Rounding noise in a window does not count, and nor does a condition that is absent."""
    parts = sorted(
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in conditions
        if value not in (None, "")
    )
    return hashlib.sha256(";".join(parts).encode()).hexdigest()[:6]


def _are_alike(one: dict[str, float], other: dict[str, float]) -> bool:
    """Only U0 may be unknown: the first release did not store it."""
    return one.keys() ^ other.keys() <= {"u0_v"} and all(
        math.isclose(one[name], other[name], rel_tol=_SAME) for name in one.keys() & other.keys()
    )


def _planned_voltages(history: History, part: str, runs: set[str]) -> dict[str, float]:
    """U0 by run."""
    voltages: dict[str, float] = {}
    if not runs:
        return voltages
    sql = "SELECT inputs['part'], list(run_id) FROM runs WHERE part = ? GROUP BY ALL"
    wanted = set(map(run_key, runs))
    for text, run_ids in history.query_runs("runs", wanted.__contains__, sql, [part]).rows:
        try:
            voltages |= dict.fromkeys(run_ids, float(tomllib.loads(text or "")["sweep"]["u0_v"]))
        except (KeyError, ValueError):
            continue
    return voltages
