"""Many results at once, given column by column."""

import hashlib
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from bench.core.results import Verdict
from bench.history.format import parquet

_REQUIRED = ("serial", "batch", "part", "measured_at", "method", "verdict")
_DEFAULTS = {
    **{name: [] for name in ("reasons", "taus_s", "limits", "flags", "figures", "extra")},
    "tau_grid": "",
    "rig_kind": "none",
    "revision": 0,
}


def results_table(run_id: str, values: Mapping[str, Any]) -> tuple[pa.Table, str]:
    """The rows of `results`, and a fingerprint of what was given."""
    schema = parquet.arrow_schema("results")
    if unknown := values.keys() - {*schema.names}:
        raise ValueError(f"results have no column {min(unknown)}")
    count = len(values["serial"])
    given = {name: _spread(value, count) for name, value in sorted(values.items())}
    arrays = [
        pa.array(given[f.name], f.type) if f.name in given else pa.nulls(count, f.type)
        for f in schema
    ]
    absent = {name: value for name, value in _DEFAULTS.items() if name not in given}
    table = parquet.filled(pa.table(arrays, schema), absent | {"run_id": run_id})
    if not count or any(table[name].null_count for name in _REQUIRED):
        raise ValueError(f"each result needs {', '.join(_REQUIRED)}")
    if not {*given["verdict"]} <= {*Verdict} - {Verdict.PENDING}:
        raise ValueError("each result needs a final verdict")
    return table, hashlib.sha256(ascii(given).encode()).hexdigest()


def _spread(value: Any, count: int) -> list[Any]:
    """A value for each row. Columns of a map become a map for each row."""
    if isinstance(value, Mapping):
        rows = zip(range(count), *(_spread(item, count) for item in value.values()), strict=True)
        return [
            [(key, item) for key, item in zip(value, row[1:], strict=True) if item is not None]
            for row in rows
        ]
    if hasattr(value, "astype") and value.dtype.kind == "M":
        value = value.astype("datetime64[us]")
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list) else [value] * count
