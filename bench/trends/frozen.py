"""Baselines kept in the store, so that no later import, retest or revision moves the limits.

Each is a file that is never rewritten. Of those for one chart, the latest holds.
"""

import hashlib
import json
import secrets
from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from bench.core.figures import SLOPES
from bench.errors import InputError, StoreError
from bench.history.folder import reporting
from bench.history.format.layout import BASELINES, fingerprint
from bench.history.places import open_files
from bench.history.views import History
from bench.trends.request import Selection, Sigma
from bench.trends.results import Baseline, Setup, Trend

Chart = dict[str, Any]

_FORMAT = 1
_CHOICES = {
    "setups": "setup",
    **{key: f"--{key.removesuffix('s')}" for key in ("figure", "rigs", "slots", "where", "retest")},
}


def _chart(selection: Selection, figure: str, setups: tuple[Setup, ...]) -> Chart:
    """All that chooses the cells. Stored names follow from it, so it must never change."""
    return {
        "part": selection.part,
        "figure": figure,
        "setups": sorted(setup.id for setup in setups),
        "rigs": sorted(set(selection.rigs)),
        "slots": sorted(set(selection.slots)),
        "where": sorted([name.lower(), value] for name, value in selection.where.items()),
        "retest": selection.retest,
    }


def _prefix(chart: Chart) -> str:
    return f"{BASELINES}/{hashlib.sha256(json.dumps(chart).encode()).hexdigest()[:16]}-"


def freeze(history: History, selection: Selection, trend: Trend) -> None:
    """Keep the baseline of a trend of this selection, for later trends of the same cells."""
    if not trend.sigma:
        raise InputError("the baseline shows no scatter yet; freeze it when it has more cells")
    if not trend.complete:
        raise StoreError("the history has damaged files; restore them before freezing a baseline")
    now = datetime.now(UTC)
    baseline = asdict(trend.baseline) | {"frozen_at": now.isoformat()}
    chart = _chart(selection, trend.figure, trend.setups)
    stored = {"format": _FORMAT, "chart": chart, "baseline": baseline}
    stored["checksum"] = _checksum(stored)
    name = f"{_prefix(chart)}{now:%Y%m%dT%H%M%S%fZ}-{secrets.token_hex(2)}.json"
    with reporting(history.store, "cannot store the baseline"):
        open_files(history.store).put(name, json.dumps(stored, indent=2).encode())


def frozen_baseline(
    history: History, selection: Selection, figure: str, setups: tuple[Setup, ...]
) -> tuple[Baseline | None, list[str]]:
    """The baseline frozen for these cells. If there is none, a note of one that was passed over."""
    chart = _chart(selection, figure, setups)
    with reporting(history.store, "cannot read the baselines"):
        files = open_files(history.store)
        names = sorted(name for name in files.names(BASELINES) if name.endswith(".json"))
        own = [name for name in names if name.startswith(_prefix(chart))]
        if not own:
            return None, _passed_over(chart, map(files.read, names))
        found = _parse(files.read(own[-1]))
    if found is None:
        raise StoreError(
            f"{history.store}/{own[-1]}: this baseline is damaged, or from a newer capbench; "
            "restore it, or freeze another with --baseline N --freeze"
        )
    return found[1], []


def _passed_over(chart: Chart, contents: Iterable[bytes]) -> list[str]:
    """A new τ grid, say, makes a new setup, whose limits must not pass for the frozen ones."""
    figures = SLOPES if chart["figure"] in SLOPES else (chart["figure"],)
    near = [
        (baseline.frozen_at, [word for key, word in _CHOICES.items() if other[key] != chart[key]])
        for other, baseline in filter(None, map(_parse, contents))
        if other["part"] == chart["part"] and other["figure"] in figures
    ]
    if not near:
        return []
    frozen_at, differences = max(near, key=lambda found: (-len(found[1]), found[0]))
    return [
        f"the baseline frozen on {frozen_at:%Y-%m-%d} is not used, as it is for another "
        f"{' and '.join(differences) or 'chart'}; to freeze one for these cells, give --freeze"
    ]


def _checksum(stored: dict[str, Any]) -> str:
    """Of the values, so that a copy with other line ends is still sound."""
    return fingerprint(json.dumps([stored["chart"], stored["baseline"]], sort_keys=True))


def _parse(content: bytes) -> tuple[Chart, Baseline] | None:
    """None for a file that is damaged, or of a newer format."""
    try:
        stored = json.loads(content)
        if stored["format"] != _FORMAT or stored["checksum"] != _checksum(stored):
            return None
    except (ValueError, KeyError, TypeError):
        return None
    fields = stored["baseline"]
    typed = {
        "batches": tuple(fields["batches"]),
        "sigma_kind": Sigma(fields["sigma_kind"]),
        "frozen_at": datetime.fromisoformat(fields["frozen_at"]),
    }
    return stored["chart"], Baseline(**fields | typed)
