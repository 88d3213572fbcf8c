"""Tables to and from the bytes of a file, with the manifest and with checksums."""

from collections.abc import Iterator, Mapping, Sequence, Set
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bench.history import schema
from bench.history.format import manifest
from bench.history.format.manifest import Manifest

_PLAIN = {
    schema.TEXT: pa.string(),
    schema.REAL: pa.float64(),
    schema.INTEGER: pa.int64(),
    schema.FLAG: pa.bool_(),
    schema.TIME: pa.timestamp("us", "UTC"),
}
# Rows with raw pulses are large, and are fetched a run at a time.
_GROUP_ROWS = {"measurements": 128, "verifications": 32}
_USUAL_GROUP_ROWS = 122_880
_FEWEST_GROUP_ROWS = 2048
# Names repeat and gain from a dictionary. Measured values do not, and soon overflow a small one.
_DICTIONARY_BYTES = 4096


def _arrow_type(kind: schema.Kind) -> pa.DataType:
    if isinstance(kind, dict):
        return pa.struct({name: _arrow_type(field) for name, field in kind.items()})
    if isinstance(kind, list):
        return pa.list_(_arrow_type(kind[0]))
    if isinstance(kind, tuple):
        return pa.map_(pa.string(), _arrow_type(kind[0]))
    return _PLAIN[kind]


@cache
def arrow_schema(dataset: str) -> pa.Schema:
    return pa.schema(_arrow_type(schema.DATASETS[dataset]))


def to_table(dataset: str, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    return pa.Table.from_pylist(rows, arrow_schema(dataset))


def filled(table: pa.Table, values: Mapping[str, object]) -> pa.Table:
    """`table` with one value throughout each of these columns."""
    for name, value in values.items():
        field = table.schema.field(name)
        column = pa.repeat(pa.scalar(value, field.type), len(table))
        table = table.set_column(table.schema.get_field_index(name), field, column)
    return table


def writes_in(table: pa.Table) -> frozenset[str]:
    return frozenset(pc.unique(table["write_id"]).to_pylist())


def encode(dataset: str, table: pa.Table) -> bytes:
    summary = Manifest(writes_in(table))
    if "extra" in table.column_names:
        extra = {key for chunk in table["extra"].chunks for key in chunk.keys.unique().to_pylist()}
        summary = Manifest(summary.writes, frozenset(extra), pc.max(table["revision"]).as_py() > 0)
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="zstd",
        dictionary_pagesize_limit=_DICTIONARY_BYTES,
        write_page_checksum=True,
        store_schema=False,
    ) as writer:
        for rows in _by_part(table) if dataset == "results" else [table]:
            writer.write_table(rows, _GROUP_ROWS.get(dataset, _USUAL_GROUP_ROWS))
        writer.add_key_value_metadata({manifest.KEY: summary.to_json()})
    return manifest.seal(bytes(sink.getvalue()))


def _by_part(table: pa.Table) -> Iterator[pa.Table]:
    """Each part that has many rows by itself, so that a query of another one can skip it."""
    counts = pc.value_counts(table["part"])
    large = counts.field("values").filter(pc.greater(counts.field("counts"), _FEWEST_GROUP_ROWS))
    for part in large:
        yield table.filter(pc.equal(table["part"], part))
    if len(rest := table.filter(pc.invert(pc.is_in(table["part"], large)))):
        yield rest


def decode(dataset: str, content: bytes, writes: Set[str], columns: Sequence[str] = ()) -> pa.Table:
    """The rows of these `writes`, with all columns or these. May raise DamagedFileError."""
    whole = manifest.check(content).writes == writes
    file = pq.ParquetFile(pa.BufferReader(content))
    groups = [
        group
        for group in range(file.num_row_groups)
        if whole or writes_in(file.read_row_group(group, ["write_id"])) & writes
    ]
    wanted = {*columns, *schema.WRITE}
    fields = pa.schema(f for f in arrow_schema(dataset) if not columns or f.name in wanted)
    table = file.read_row_groups(groups, fields.names, use_threads=False).cast(fields)
    if whole:
        return table
    return table.filter(pc.is_in(table["write_id"], pa.array(list(writes), pa.string())))
