"""Receipts: a second list of the writes in each folder, so that a deleted file is missed.

A receipt has the id of its write, and is stored after it, in `v1/receipts/<dataset>.<month>`.
Receipts are packed like any other rows, and only their names and manifests are ever read.
"""

from collections.abc import Iterable, Mapping, Set
from datetime import UTC, datetime

from bench.history.folder import Files, despite_compaction
from bench.history.format import layout
from bench.history.format.holdings import data_names, partitions, writes_among
from bench.history.schema import DATASETS, RECEIPTS

Inventory = Mapping[str, Set[str]]
"""Writes by their folder: a month of a dataset, or that of the kept records."""

KINDS = (*(dataset for dataset in DATASETS if dataset != RECEIPTS), layout.RECORDS)
"""What there are receipts for."""

_TOP = f"{layout.DATA}/{RECEIPTS}"


def acknowledged(files: Files, kind: str) -> Inventory:
    """The writes that have a receipt."""
    names = [name for name in files.folders(_TOP) if name.partition(".")[0] == kind]
    return {_folder_of(name): _receipts_in(files, f"{_TOP}/{name}") for name in names}


def present(files: Files, folder: str) -> Set[str]:
    if folder == layout.RECORDS:
        return set(map(layout.record_write, files.names(folder))) - {""}
    return writes_among(files, data_names(files, folder))


def inventory(files: Files) -> Inventory:
    """All that a store holds or should hold."""
    found: dict[str, Set[str]] = {}
    for kind in KINDS:
        found |= acknowledged(files, kind)
        for folder in [kind] if kind == layout.RECORDS else partitions(files, kind):
            found[folder] = found.get(folder, set()) | present(files, folder)
    return found


def add_lacking(files: Files) -> None:
    """The first release wrote no receipts, and a writer may be killed before its receipt."""
    despite_compaction(lambda: acknowledge_all(files, inventory(files)))


def acknowledge_all(files: Files, writes: Inventory) -> None:
    """Give a receipt to each of these that has none."""
    for folder, own in writes.items():
        acknowledge(files, folder, own - _receipts_in(files, receipts_of(folder)))


def acknowledge(files: Files, folder: str, writes: Iterable[str]) -> None:
    from bench.history.format import parquet  # Brings in pyarrow.

    now, place = datetime.now(UTC), receipts_of(folder)
    if rows := [{"stored_at": now, "write_id": write} for write in sorted(writes)]:
        table = parquet.to_table(RECEIPTS, rows)
        name = layout.file_name(place, parquet.writes_in(table))
        files.put(name, parquet.encode(RECEIPTS, table))


def _receipts_in(files: Files, place: str) -> Set[str]:
    return writes_among(files, data_names(files, place))


def receipts_of(folder: str) -> str:
    return f"{_TOP}/{folder.removeprefix(f'{layout.DATA}/').replace('/', '.')}"


def _folder_of(name: str) -> str:
    return name if name == layout.RECORDS else f"{layout.DATA}/{name.replace('.', '/')}"
